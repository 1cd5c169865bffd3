import type { OpenConnection } from "../api.js";
import { type Act, read } from "./client.js";
import { button, choice, el, field, panel, setAttributes, setLongText, setText } from "./dom.js";
import { bytes, count, duration, endpoint, NOTHING } from "./format.js";
import { LiveTable, type Row } from "./table.js";

// The gateway searches and sorts, so the page holds this many however many there are.
const LISTED = 100;
const TYPING_MS = 150;
const COLUMNS = {
  client: "Client",
  name: "Destination",
  rule: "Rule",
  via: "Upstream",
  "down figure": "Down",
  "up figure": "Up",
  "age figure": "Age",
  actions: "Actions",
};

export interface ConnectionActions {
  readonly act: Act;
  explain(connection: OpenConnection): Promise<void>;
  refresh(): void;
}

export class Connections {
  readonly element: HTMLElement;
  private readonly table: LiveTable<OpenConnection>;
  private readonly search = field("Search connections", "Name, client, upstream", "search");
  private readonly sort = choice("Order of connections", { bytes: "Most bytes", newest: "Newest" });
  private readonly note = el("span", "note");
  private readonly actions: ConnectionActions;
  private lastQuery = "";
  private time = 0;

  constructor(actions: ConnectionActions) {
    this.actions = actions;
    const idOf = ({ id }: OpenConnection): number => id;
    this.table = new LiveTable("Connections", COLUMNS, idOf, () => this.createRow());
    let typing: number | undefined;
    this.search.addEventListener("input", () => {
      clearTimeout(typing);
      typing = setTimeout(actions.refresh, TYPING_MS);
    });
    this.sort.addEventListener("change", actions.refresh);
    const tools = [this.note, this.table.held, this.search, this.sort];
    this.element = panel("connections", "Connections", tools, this.table.element);
  }

  find(words: string): void {
    this.search.value = words;
    this.search.focus();
    this.actions.refresh();
  }

  async update(): Promise<void> {
    const query = { search: this.search.value.trim(), sort: this.sort.value, limit: String(LISTED) };
    const { connections, open, matching, time } = await read("connections", query);
    this.time = time;
    const asked = JSON.stringify(query) !== this.lastQuery;
    this.lastQuery = JSON.stringify(query);
    this.table.show(connections, open > 0 ? "No connection matches." : "No connection is open.", asked);
    const found = query.search ? `${count(matching)} of ${count(open)}` : `${count(open)} open`;
    setText(this.note, matching > connections.length ? `${found}, the first ${connections.length} shown` : found);
  }

  clear(): void {
    this.table.clear();
    setText(this.note, "");
  }

  private createRow(): Row<OpenConnection> {
    let shown: OpenConnection;
    const [client, rule, via] = [el("span"), el("span"), el("span")];
    const [down, up, age] = [el("span"), el("span"), el("span")];
    const name = button("", () => this.actions.explain(shown), "link");
    const close = button("Close", () => this.actions.act("close", { id: shown.id }));
    return {
      cells: [client, name, rule, via, down, up, age, close],
      show: (connection) => {
        shown = connection;
        const { src_ip, src_port, user, domain, dst_ip, dst_port, network, policy } = connection;
        const to = endpoint(domain ?? dst_ip ?? "", dst_port) + (network === "udp" ? " UDP" : "");
        setText(client, user === null ? src_ip : `${user} at ${src_ip}`);
        setAttributes(client, { title: endpoint(src_ip, src_port) });
        setText(name, to);
        setAttributes(name, { title: `Explain ${to}${domain !== null && dst_ip !== null ? ` (${dst_ip})` : ""}` });
        setText(rule, connection.rule?.replace(/^.*\//, "") ?? NOTHING);
        setAttributes(rule, { title: [connection.rule, policy].filter(Boolean).join(" ") });
        setLongText(via, connection.upstream ?? "dialling…");
        setText(down, bytes(connection.rx_bytes));
        setText(up, bytes(connection.tx_bytes));
        setText(age, duration(this.time - connection.started));
        setAttributes(close, { "aria-label": `Close ${to} from ${src_ip}` });
      },
    };
  }
}
