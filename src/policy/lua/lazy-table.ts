import { ltable } from "./fengari.js";
import type { State, Table } from "./fengari-types.js";

type Contents = Record<(typeof CONTENT_FIELDS)[number], unknown>;

/** Where fengari keeps a table's entries. Its other fields, such as the metatable, need no entries to be read. */
const CONTENT_FIELDS = ["strong", "dead_strong", "dead_weak", "f", "l"] as const;

/**
 * A table that is filled when its entries are first needed. This happens below the language, so unlike with
 * metamethods, `next`, `rawget`, `#` and `setmetatable` all find an ordinary table.
 */
class LazyTable<Source> {
  readonly id: number;
  metatable = null;
  flags = 0;
  private readonly L: State;
  /** A field, so that the count of a script's memory finds it. */
  private readonly source: Source;
  private readonly fill: (L: State, source: Source) => Table;
  private filled: Table | undefined = undefined;

  constructor(L: State, source: Source, fill: (L: State, source: Source) => Table) {
    this.id = L.l_G.id_counter++;
    this.L = L;
    this.source = source;
    this.fill = fill;
  }

  get contents(): Contents {
    this.filled ??= this.fill(this.L, this.source);
    return this.filled as unknown as Contents;
  }
}

Object.setPrototypeOf(LazyTable.prototype, ltable.Table.prototype);
for (const field of CONTENT_FIELDS) {
  Object.defineProperty(LazyTable.prototype, field, {
    get(this: LazyTable<unknown>) {
      return this.contents[field];
    },
    set(this: LazyTable<unknown>, value: unknown) {
      this.contents[field] = value;
    },
  });
}

export function lazyTable<Source>(L: State, source: Source, fill: (L: State, source: Source) => Table): Table {
  return new LazyTable(L, source, fill) as unknown as Table;
}
