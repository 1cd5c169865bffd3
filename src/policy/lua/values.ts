import { lobject, lstring, ltable, to_luastring, types } from "./fengari.js";
import type { State, Table, TValue } from "./fengari-types.js";
import { lazyTable } from "./lazy-table.js";

/** A number that is a float in Lua even when it is whole, so that sums of it cannot wrap at 32 bits. */
export class Float {
  readonly value: number;

  constructor(value: number) {
    this.value = value;
  }
}

/** What a hook can be given. A list, or a function that gives fields, is a table that costs little until it is read. */
export type Argument = undefined | boolean | number | Float | string | Fields | (() => Fields) | readonly Argument[];

export interface Fields {
  readonly [key: string]: Argument;
}

const MOST_STRINGS = 2048;

/** Keys and tags recur in every call, and fengari is slow to encode and hash them. Any state can use these. */
const strings = new Map<string, TValue>();
const decoder = new TextDecoder();

export function decode(bytes: Uint8Array): string {
  return decoder.decode(bytes);
}

export function pushArgument(L: State, argument: Argument): void {
  lobject.pushobj2s(L, toLua(L, argument));
}

function toLua(L: State, value: Argument): TValue {
  if (typeof value === "string") return strings.get(value) ?? newString(value);
  const { TValue } = lobject;
  if (value === undefined) return new TValue(types.LUA_TNIL, null);
  if (typeof value === "boolean") return new TValue(types.LUA_TBOOLEAN, value);
  if (value instanceof Float) return new TValue(types.LUA_TNUMFLT, value.value);
  if (typeof value === "number") {
    return (value | 0) === value ? new TValue(types.LUA_TNUMINT, value | 0) : new TValue(types.LUA_TNUMFLT, value);
  }
  if (typeof value === "function") return new TValue(types.LUA_TTABLE, lazyTable(L, value, callForFields));
  return new TValue(types.LUA_TTABLE, isList(value) ? lazyTable(L, value, listTable) : fieldTable(L, value));
}

function isList(value: Fields | readonly Argument[]): value is readonly Argument[] {
  return Array.isArray(value);
}

function listTable(L: State, items: readonly Argument[]): Table {
  const table = new ltable.Table(L);
  for (let index = 0; index < items.length; index++) ltable.luaH_setint(table, index + 1, toLua(L, items[index]));
  return table;
}

function fieldTable(L: State, fields: Fields): Table {
  const table = new ltable.Table(L);
  for (const key in fields) ltable.luaH_setfrom(L, table, toLua(L, key), toLua(L, fields[key]));
  return table;
}

function callForFields(L: State, give: () => Fields): Table {
  return fieldTable(L, give());
}

function newString(text: string): TValue {
  const value = new lobject.TValue(types.LUA_TLNGSTR, new lstring.TString(null, to_luastring(text)));
  if (strings.size >= MOST_STRINGS) strings.clear();
  strings.set(text, value);
  return value;
}
