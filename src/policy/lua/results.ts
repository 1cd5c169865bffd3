import { spend } from "./budget.js";
import { lua, types } from "./fengari.js";
import type { State } from "./fengari-types.js";
import { decode, pushArgument } from "./values.js";

/** What a hook returned. */
export interface Result {
  /** Lua's name for its type. */
  readonly type: string;
  /** Its value, where it is a number or a string that Lua reads as one. */
  readonly number: number | undefined;
  /** Its value, where it is a string. */
  readonly text: string | undefined;
  /** Where it is a list of strings, numbers and tables that have a `tag`: each as text. A gap does not end it. */
  readonly tags: readonly string[] | undefined;
}

const TYPE_NAMES = ["nil", "boolean", "userdata", "number", "string", "table", "function", "userdata", "thread"];

export function typeName(L: State, index: number): string {
  return TYPE_NAMES[lua.lua_type(L, index)] ?? "value";
}

/** Reads the top of the stack, which it may leave higher. No metamethod runs, since this is no protected call. */
export function readResult(L: State): Result {
  const type = typeName(L, -1);
  const number = lua.lua_tonumberx(L, -1);
  return {
    type,
    number: number === false ? undefined : number,
    text: type === "string" ? readText(L) : undefined,
    tags: type === "table" ? readTags(L) : undefined,
  };
}

function readText(L: State): string | undefined {
  const bytes = lua.lua_tolstring(L, -1);
  return bytes ? decode(bytes) : undefined;
}

function readTags(L: State): string[] | undefined {
  const items: Array<{ place: number; tag: string }> = [];
  lua.lua_pushnil(L);
  while (lua.lua_next(L, -2)) {
    spend(1);
    if (lua.lua_type(L, -1) === types.LUA_TTABLE) {
      pushArgument(L, "tag");
      lua.lua_rawget(L, -2);
      lua.lua_replace(L, -2);
    }
    const tag = readText(L);
    if (tag === undefined || !lua.lua_isinteger(L, -2)) return undefined;
    items.push({ place: lua.lua_tonumberx(L, -2) || 0, tag });
    lua.lua_pop(L, 1);
  }
  return items.sort((a, b) => a.place - b.place).map(({ tag }) => tag);
}
