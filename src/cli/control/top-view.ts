// What `turnout top` shows of a reading, and what its keys do.
import type { Key } from "node:readline";
import type { ConnectionList, Identity, Overview } from "../../dashboard/api.js";
import { printable, wantsColour } from "../../observe/log-format.js";
import { formatRate } from "../../observe/units.js";
import {
  connectionColumns,
  headline,
  type Rates,
  troubles,
  type UpstreamRow,
  upstreamColumns,
  upstreamRows,
} from "./columns.js";
import { BOLD, type Column, clip, INVERSE, paint, RED, table } from "./table.js";

export interface Reading {
  readonly gateway: Identity;
  readonly overview: Overview;
  readonly list: ConnectionList;
  readonly rates: ReadonlyMap<string, Rates>;
}

const LONGEST_SEARCH = 100;
const PANES = ["both", "upstreams", "connections"] as const;
const UPSTREAM_ORDERS = ["rank", "traffic", "name"] as const;
const CONNECTION_ORDERS = ["bytes", "newest"] as const;
const KEYS = "q quit  / search  s sort  u sort upstreams  Tab panes  arrows scroll";

const next = <T>(all: readonly T[], one: T): T => all[(all.indexOf(one) + 1) % all.length] ?? one;

export class TopView {
  reading: Reading | undefined = undefined;
  /** Why there is no reading. */
  problem = "";
  search = "";
  sort: (typeof CONNECTION_ORDERS)[number] = "bytes";
  /** How many connections there is room for, with those that have been scrolled past. */
  wanted = 1;
  private upstreamOrder: (typeof UPSTREAM_ORDERS)[number] = "rank";
  private pane: (typeof PANES)[number] = "both";
  private isTyping = false;
  /** Of the last list on the screen. */
  private scrolled = 0;
  private page = 1;

  press({ name, sequence = "" }: Key): "quit" | undefined {
    const steps: Record<string, number> = { up: -1, down: 1, pageup: -this.page, pagedown: this.page };
    const step = steps[name ?? ""];
    this.scrolled = step === undefined ? 0 : Math.max(0, this.scrolled + step);
    if (name === "escape") [this.search, this.isTyping] = ["", false];
    else if (this.isTyping) this.type(name, sequence);
    else if (sequence === "q") return "quit";
    else if (sequence === "/") this.isTyping = true;
    else if (sequence === "s") this.sort = next(CONNECTION_ORDERS, this.sort);
    else if (sequence === "u") this.upstreamOrder = next(UPSTREAM_ORDERS, this.upstreamOrder);
    else if (name === "tab") this.pane = next(PANES, this.pane);
    return undefined;
  }

  render(width: number, height: number): string[] {
    const colour = wantsColour();
    const line = (text: string, style?: string) => paint(clip(printable(text), width), colour ? style : undefined);
    const footer = line(this.isTyping ? `Search: ${this.search}_   (Enter keeps it, Esc clears it)` : KEYS, INVERSE);
    const lines: string[] = [];
    const addList = <Row>(
      title: string,
      columns: Array<Column<Row>>,
      rows: readonly Row[],
      all: number,
      share?: number,
    ) => {
      const room = Math.max(1, Math.floor((height - lines.length - 1) * (share ?? 1)) - 3);
      if (!share) [this.page, this.scrolled] = [room, Math.min(this.scrolled, Math.max(0, rows.length - room))];
      const first = share ? 0 : this.scrolled;
      const shown = rows.slice(first, first + room);
      const extent = shown.length < all ? `${first + 1}-${first + shown.length} of ${all}` : all;
      lines.push("", line(`${title}: ${extent}`), ...table(columns, shown, { width, colour }));
    };
    if (this.reading) {
      const { gateway, overview, list, rates } = this.reading;
      const [title, open] = headline(gateway, overview);
      const sum = (way: keyof Rates) =>
        formatRate(
          [...rates.values()].reduce((all, each) => all + each[way], 0),
          "full",
        );
      lines.push(line(title, BOLD), line(`${open}. Up ${sum("up")}, down ${sum("down")}`));
      lines.push(...troubles(overview).map((trouble) => line(trouble, RED)));
      const matching = this.search.trim() && ` matching "${this.search.trim()}"`;
      if (this.pane !== "connections") {
        const isAlone = this.pane === "upstreams";
        const rows = this.upstreams(this.reading, isAlone ? this.search : "");
        const title = `Upstreams${isAlone ? matching : ""} by ${this.upstreamOrder}`;
        addList(title, upstreamColumns(rates), rows, rows.length, isAlone ? undefined : 0.5);
      }
      if (this.pane !== "upstreams") {
        addList(
          `Connections${matching} by ${this.sort}`,
          connectionColumns(list.time),
          list.connections,
          list.matching,
        );
      }
      this.wanted = this.scrolled + 2 * height;
    } else {
      lines.push(line("Waiting for the gateway", BOLD), line(this.problem));
    }
    return Array.from({ length: height }, (_, row) => (row === height - 1 ? footer : (lines[row] ?? "")));
  }

  private type(name: string | undefined, text: string): void {
    if (name === "return" || name === "enter") this.isTyping = false;
    else if (name === "backspace") this.search = [...this.search].slice(0, -1).join("");
    else if (text === "\x15") this.search = "";
    else if (text === printable(text) && this.search.length < LONGEST_SEARCH) this.search += text;
  }

  private upstreams({ overview, rates }: Reading, search: string): UpstreamRow[] {
    const words = search.toLowerCase().match(/\S+/g) ?? [];
    const rows = upstreamRows(overview).filter(({ tag, state = "" }) =>
      words.every((word) => `${tag} ${state}`.toLowerCase().includes(word)),
    );
    const traffic = ({ tag }: UpstreamRow) => (rates.get(tag)?.up ?? 0) + (rates.get(tag)?.down ?? 0);
    if (this.upstreamOrder === "traffic") rows.sort((a, b) => traffic(b) - traffic(a));
    if (this.upstreamOrder === "name") rows.sort((a, b) => a.tag.localeCompare(b.tag, "en", { numeric: true }));
    return rows;
  }
}
