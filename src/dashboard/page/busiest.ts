import type { Tally } from "../api.js";
import { button, el, panel, setAttributes, setText } from "./dom.js";
import { bytes, clock, count } from "./format.js";
import { LiveTable, type Row } from "./table.js";

const LISTED = 8;

const sizeOf = ({ rx_bytes, tx_bytes }: Tally): number => rx_bytes + tx_bytes;

/** The busiest sites, or clients. */
export class Ranking {
  readonly element: HTMLElement;
  private readonly table: LiveTable<Tally>;
  private readonly note = el("span", "note");
  private most = 1;

  constructor(title: string, heading: string, find: (name: string) => void) {
    const columns = { name: heading, "open figure": "Conns", "bytes figure": "Bytes" };
    const nameOf = ({ name }: Tally): string => name;
    this.table = new LiveTable(title, columns, nameOf, () => this.createRow(find));
    this.element = panel("ranking", title, [this.note, this.table.held], this.table.element);
  }

  show(tallies: readonly Tally[], since: number): void {
    this.most = Math.max(1, ...tallies.map(sizeOf));
    this.table.show(tallies.slice(0, LISTED), "No traffic yet.");
    setText(this.note, `since ${clock(since).slice(0, 5)}`);
  }

  clear(): void {
    this.table.clear();
  }

  private createRow(find: (name: string) => void): Row<Tally> {
    let shown: Tally;
    const name = button("", () => find(shown.name), "link");
    const [bar, connections, size] = [el("div", "bar"), el("span"), el("span")];
    return {
      cells: [el("div", {}, name, bar), connections, size],
      show: (tally) => {
        shown = tally;
        setText(name, tally.name);
        setAttributes(name, { title: `Find the connections of ${tally.name}` });
        bar.style.width = `${(100 * sizeOf(tally)) / this.most}%`;
        setText(connections, count(tally.connections));
        setText(size, bytes(sizeOf(tally)));
        setAttributes(size, { title: `${bytes(tally.rx_bytes)} down, ${bytes(tally.tx_bytes)} up` });
      },
    };
  }
}
