import { lobject, lstring, ltable, lua, to_luastring, types } from "./fengari.js";
import type { State, TValue } from "./fengari-types.js";

/** A number that is a float in Lua even when it is whole, so that sums of it cannot wrap at 32 bits. */
export class Float {
  readonly value: number;

  constructor(value: number) {
    this.value = value;
  }
}

/** What a hook can be given. */
export type Argument = undefined | number | Float | string | { readonly [key: string]: Argument };

/** What a hook returned. */
export interface Result {
  /** Lua's name for its type. */
  readonly type: string;
  /** Its value, where it is a number or a string that Lua reads as one. */
  readonly number: number | undefined;
}

const TYPE_NAMES = ["nil", "boolean", "userdata", "number", "string", "table", "function", "userdata", "thread"];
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

export function readResult(L: State, index: number): Result {
  const number = lua.lua_tonumberx(L, index);
  return { type: TYPE_NAMES[lua.lua_type(L, index)] ?? "value", number: number === false ? undefined : number };
}

function toLua(L: State, value: Argument): TValue {
  if (typeof value === "string") return strings.get(value) ?? newString(value);
  const { TValue } = lobject;
  if (value === undefined) return new TValue(types.LUA_TNIL, null);
  if (value instanceof Float) return new TValue(types.LUA_TNUMFLT, value.value);
  if (typeof value === "number") {
    return (value | 0) === value ? new TValue(types.LUA_TNUMINT, value | 0) : new TValue(types.LUA_TNUMFLT, value);
  }
  const table = new ltable.Table(L);
  for (const key in value) ltable.luaH_setfrom(L, table, toLua(L, key), toLua(L, value[key]));
  return new TValue(types.LUA_TTABLE, table);
}

function newString(text: string): TValue {
  const value = new lobject.TValue(types.LUA_TLNGSTR, new lstring.TString(null, to_luastring(text)));
  if (strings.size >= MOST_STRINGS) strings.clear();
  strings.set(text, value);
  return value;
}
