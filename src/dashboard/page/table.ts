import { el, holdsSelection, setText } from "./dom.js";

const TOUCH_HOLD_MS = 4000;

/** Each column's heading, under the class that its cells get. */
export type Columns = Readonly<Record<string, string>>;

export interface Row<T> {
  /** What each column holds. */
  readonly cells: readonly Node[];
  show(item: T): void;
}

/**
 * A table that is updated in place. While the user points at it, moves through it by keyboard or has text selected in
 * it, its figures go on changing, but no row comes, goes or moves. It is one row's worth of tab stops: arrows go up
 * and down.
 */
export class LiveTable<T> {
  readonly element: HTMLElement;
  /** Says so while rows are held back. */
  readonly held = el("span", "held");
  private readonly body = el("tbody");
  private readonly empty = el("p", "empty");
  private readonly rows = new Map<string | number, Row<T> & { readonly element: HTMLTableRowElement }>();
  private readonly looks: readonly string[];
  private readonly keyOf: (item: T) => string | number;
  private readonly createRow: () => Row<T>;
  private pointedAtUntil = 0;
  private current: Element | null = null;

  constructor(label: string, columns: Columns, keyOf: (item: T) => string | number, createRow: () => Row<T>) {
    this.looks = Object.keys(columns);
    this.keyOf = keyOf;
    this.createRow = createRow;
    const headings = Object.entries(columns).map(([look, text]) => el("th", { class: look, scope: "col" }, text));
    const table = el("table", { "aria-label": label }, el("thead", {}, el("tr", {}, ...headings)), this.body);
    this.element = el("div", "rows", table, this.empty);
    this.body.addEventListener("pointerenter", () => {
      if (this.body.querySelector("button")) this.pointedAtUntil = Number.POSITIVE_INFINITY;
    });
    this.body.addEventListener("pointerleave", ({ pointerType }) => {
      this.pointedAtUntil = pointerType === "mouse" ? 0 : performance.now() + TOUCH_HOLD_MS;
    });
    this.body.addEventListener("focusin", ({ target }) => this.setTabStops((target as Element).closest("tr")));
    this.body.addEventListener("keydown", (event) => this.step(event));
  }

  /** `asked` says that the user wants other rows, as by a search, so that none is held. */
  show(items: readonly T[], whenEmpty: string, asked = false): void {
    const wanted = new Map(items.map((item) => [this.keyOf(item), item]));
    const isHeld = !asked && this.isInUse();
    if (!isHeld) this.arrange([...wanted.keys()]);
    for (const [key, row] of this.rows) {
      const item = wanted.get(key);
      row.element.classList.toggle("gone", item === undefined);
      if (item !== undefined) row.show(item);
    }
    setText(this.held, isHeld ? "rows held" : "");
    setText(this.empty, this.rows.size === 0 ? whenEmpty : "");
    this.setTabStops(this.current?.isConnected ? this.current : this.body.firstElementChild);
  }

  clear(): void {
    this.show([], "", true);
  }

  private isInUse(): boolean {
    if (this.rows.size === 0) return false;
    const isPointedAt = performance.now() < this.pointedAtUntil;
    return isPointedAt || holdsSelection(this.body) || this.body.querySelector(":focus-visible") !== null;
  }

  private arrange(keys: ReadonlyArray<string | number>): void {
    const kept = new Set(keys);
    for (const [key, { element }] of this.rows) {
      if (kept.has(key)) continue;
      element.remove();
      this.rows.delete(key);
    }
    let next = this.body.firstElementChild;
    for (const key of keys) {
      const { element } = this.rows.get(key) ?? this.add(key);
      // Moving a row would take the focus from it, so the others move around it.
      if (element === next || element.contains(document.activeElement)) next = element.nextElementSibling;
      else this.body.insertBefore(element, next);
    }
  }

  private add(key: string | number): { element: HTMLTableRowElement } {
    const row = this.createRow();
    const element = el("tr", {}, ...row.cells.map((content, column) => el("td", this.looks[column], content)));
    for (const control of element.querySelectorAll("button")) control.tabIndex = -1;
    this.rows.set(key, { ...row, element });
    return { element };
  }

  private setTabStops(row: Element | null): void {
    if (row === this.current) return;
    for (const control of this.current?.querySelectorAll("button") ?? []) control.tabIndex = -1;
    for (const control of row?.querySelectorAll("button") ?? []) control.tabIndex = 0;
    this.current = row;
  }

  private step(event: KeyboardEvent): void {
    const rows: Record<string, Element | null | undefined> = {
      ArrowUp: this.current?.previousElementSibling,
      ArrowDown: this.current?.nextElementSibling,
      Home: this.body.firstElementChild,
      End: this.body.lastElementChild,
    };
    const column = [...(this.current?.querySelectorAll("button") ?? [])].indexOf(event.target as HTMLButtonElement);
    const target = rows[event.key]?.querySelectorAll("button")[column];
    if (!target) return;
    event.preventDefault();
    target.focus();
  }
}
