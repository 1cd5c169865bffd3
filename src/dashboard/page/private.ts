import { Ranking } from "./busiest.js";
import { type Act, read } from "./client.js";
import { Connections } from "./connections.js";
import { el, field, form, panel, setText } from "./dom.js";
import { Events } from "./events.js";
import { Explainer } from "./explain.js";
import { keepToken } from "./token.js";

/** All that tells who visits what, or in its place the way to get the token. */
export class PrivateParts {
  readonly element = el("div", "private");
  private readonly explainer = new Explainer();
  private readonly events = new Events();
  private readonly connections: Connections;
  private readonly sites = new Ranking("Busiest sites", "Site", (name) => this.connections.find(name));
  private readonly clients = new Ranking("Busiest clients", "Client", (name) => this.connections.find(name));
  private readonly token = field("Token", "Token", "password");
  private readonly problem = el("p", { role: "alert", "data-tone": "bad" });
  private readonly lock: HTMLElement;
  private readonly refresh: () => void;

  constructor(act: Act, refresh: () => void) {
    this.refresh = refresh;
    this.connections = new Connections({ act, refresh, explain: (each) => this.explainer.explain(each) });
    const remember = el("input", { type: "checkbox" });
    const controls = [this.token, el("button", {}, "Unlock"), el("label", {}, remember, "Remember in this browser")];
    const how = [
      "Connections, events and the controls need the token. To get it, run ",
      el("code", {}, "sudo turnout token"),
    ];
    const entry = form("entry", () => this.submit(remember.checked), ...controls);
    this.lock = panel("lock", "Locked", [], el("p", {}, ...how, " on the gateway."), entry, this.problem);
  }

  setTrusted(trusted: boolean): void {
    const parts = [this.explainer, this.events, this.sites, this.clients, this.connections];
    const wanted = trusted ? parts.map(({ element }) => element) : [this.lock];
    if (this.element.firstChild === wanted[0]) return;
    const hadFocus = this.element.contains(document.activeElement);
    this.clear();
    if (trusted) this.complain("");
    this.element.replaceChildren(...wanted);
    if (hadFocus) this.element.querySelector("input")?.focus();
  }

  complain(problem: string): void {
    setText(this.problem, problem);
  }

  askForToken(): void {
    this.token.focus();
  }

  /** Stops early once the page is hidden. */
  async update(): Promise<void> {
    if (!document.hidden) await this.connections.update();
    if (!document.hidden) await this.events.update();
    if (document.hidden) return;
    const { sites, clients, since } = await read("busiest");
    this.sites.show(sites, since);
    this.clients.show(clients, since);
  }

  clear(): void {
    for (const part of [this.explainer, this.events, this.sites, this.clients, this.connections]) part.clear();
  }

  private submit(remember: boolean): void {
    const isKept = keepToken(this.token.value.trim(), remember);
    this.token.value = "";
    this.complain(isKept ? "" : "That is not a token.");
    if (isKept) this.refresh();
  }
}
