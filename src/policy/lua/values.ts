import { fengari } from "./fengari.js";
import type { State, TValue } from "./fengari-types.js";

/** A number that is a float in Lua even when it is whole, so that sums of it cannot wrap at 32 bits. */
export class Float {
  readonly value: number;

  constructor(value: number) {
    this.value = value;
  }
}

/** What a hook can be given. The keys of a table must come from Turnout's own code: they are kept for ever. */
export type Argument = undefined | number | Float | string | { readonly [key: string]: Argument };

/** What a hook returned. */
export interface Result {
  /** Lua's name for its type. */
  readonly type: string;
  /** Its value, where it is a number or a string that Lua reads as one. */
  readonly number: number | undefined;
}

const keys = new Map<string, TValue>();
const decoder = new TextDecoder();

export function decode(bytes: Uint8Array): string {
  return decoder.decode(bytes);
}

export function pushArgument(L: State, argument: Argument): void {
  fengari().lobject.pushobj2s(L, toLua(L, argument));
}

export function pushName(L: State, name: string): void {
  fengari().lobject.pushobj2s(L, key(L, name));
}

export function readResult(L: State, index: number): Result {
  const { lua, lauxlib } = fengari();
  const number = lua.lua_tonumberx(L, index);
  return { type: decode(lauxlib.luaL_typename(L, index)), number: number === false ? undefined : number };
}

// Builds values directly: through the stack, every key would be encoded and hashed again on every call.
function toLua(L: State, value: Argument): TValue {
  const { lobject, lstring, ltable, types, to_luastring } = fengari();
  const { TValue } = lobject;
  if (value === undefined) return new TValue(types.LUA_TNIL, null);
  if (typeof value === "string") return new TValue(types.LUA_TLNGSTR, new lstring.TString(L, to_luastring(value)));
  if (value instanceof Float) return new TValue(types.LUA_TNUMFLT, value.value);
  if (typeof value === "number") {
    return (value | 0) === value ? new TValue(types.LUA_TNUMINT, value | 0) : new TValue(types.LUA_TNUMFLT, value);
  }
  const table = new ltable.Table(L);
  for (const name in value) ltable.luaH_setfrom(L, table, key(L, name), toLua(L, value[name]));
  return new TValue(types.LUA_TTABLE, table);
}

function key(L: State, name: string): TValue {
  const known = keys.get(name);
  if (known) return known;
  const value = toLua(L, name);
  keys.set(name, value);
  return value;
}
