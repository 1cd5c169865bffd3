import type { OpenConnection } from "../api.js";
import type { Explanation } from "../explanation.js";
import { read } from "./client.js";
import { choice, el, field, form, panel } from "./dom.js";
import { endpoint, messageOf, some } from "./format.js";

const LISTED = 8;

export class Explainer {
  readonly element: HTMLElement;
  private readonly destination = field("Host to explain", "example.com, host:port or a URL");
  private readonly client = field("Client's address", "Client (optional)");
  private readonly network = choice("Network", { tcp: "TCP", udp: "UDP" });
  private readonly answer = el("div", { class: "answer", "aria-live": "polite" });
  private asked = 0;

  constructor() {
    this.destination.required = true;
    const submit = el("button", {}, "Explain");
    const question = form("question", () => this.ask({}), this.destination, this.client, this.network, submit);
    this.element = panel("explain", "Explain a host", [question], this.answer);
  }

  /** Where a new connection like this one would go. */
  async explain({ domain, dst_ip, dst_port, src_ip, network, user }: OpenConnection): Promise<void> {
    this.destination.value = endpoint(domain ?? dst_ip ?? "", dst_port);
    this.client.value = src_ip;
    this.network.value = network;
    await this.ask({ ...(user !== null && { user }), ...(domain !== null && dst_ip !== null && { "dst-ip": dst_ip }) });
    this.destination.focus();
    this.element.scrollIntoView({ block: "nearest" });
  }

  clear(): void {
    this.asked++;
    this.answer.replaceChildren();
  }

  private async ask(more: Record<string, string>): Promise<void> {
    const turn = ++this.asked;
    const src = this.client.value.trim();
    const query = { destination: hostIn(this.destination.value.trim()), network: this.network.value };
    const answer = await read("explain", { ...query, ...(src && { src }), ...more }).then(describe, (error) =>
      el("p", { "data-tone": "bad" }, messageOf(error)),
    );
    if (turn === this.asked) this.answer.replaceChildren(answer);
  }
}

/** People paste the address of the page that is slow. */
function hostIn(text: string): string {
  if (!/^https?:\/\//i.test(text) || !URL.canParse(text)) return text;
  const { hostname, port, protocol } = new URL(text);
  return `${hostname}:${port || (protocol === "http:" ? 80 : 443)}`;
}

function describe(explanation: Explanation): HTMLElement {
  const { connection, rules, policy, script, candidates, excluded, notes } = explanation;
  const to = endpoint(connection.domain ?? connection.dst_ip ?? "", connection.dst_port);
  const tried = candidates.slice(0, LISTED).map(({ tag, standing, reasons }, index) => {
    const why = el("span", "note", reasons.join("; "));
    return [el("div", "candidate", `${index + 1}.`, el("b", {}, tag), standing, why)];
  });
  const leftOut = excluded.map(({ tag, by }) => `${tag} (by the ${by})`);
  const parts: Record<string, Array<string | Array<string | Node>>> = {
    Result: [[el("b", {}, to), " ", outcome(explanation)]],
    Rules: rules.map(({ file, line, filter, action, entries = [] }) => {
      const places = [place(file, line), ...entries.map(({ list, line, entry }) => `${entry} at ${place(list, line)}`)];
      return [el("code", {}, `${filter} ${action}`), " ", el("span", "note", places.join(", "))];
    }),
    Policy: [rules.length > 0 ? policy : `${policy}, as no rule matches`],
    Script: script?.answer ? [`${script.file}: ${script.error ?? (some(script.tags, LISTED) || script.answer)}`] : [],
    Order: [...tried, ...(candidates.length > LISTED ? [`and ${candidates.length - LISTED} more`] : [])],
    "Left out": leftOut.length > 0 ? [some(leftOut, LISTED)] : [],
    Note: [...notes],
  };
  const entries = Object.entries(parts).filter(([, lines]) => lines.length > 0);
  const terms = entries.flatMap(([term, lines]) => [
    el("dt", {}, term),
    ...lines.map((line) => el("dd", {}, ...[line].flat())),
  ]);
  return el("dl", {}, ...terms);
}

function outcome({ verdict, candidates, or_direct }: Explanation): string {
  if (verdict === "reject") return "is rejected";
  if (verdict === "direct") return "goes direct";
  if (verdict === "fail") return "fails: no upstream may carry it";
  return `goes through ${candidates[0]?.tag}${or_direct ? ", or direct if all upstreams fail" : ""}`;
}

function place(file: string, line: number): string {
  return `${file.replace(/^.*\//, "")}:${line}`;
}
