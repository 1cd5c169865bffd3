import { STEPS_PER_CHECK, spend } from "./budget.js";
import { lauxlib, lua, lualib, to_luastring, types } from "./fengari.js";
import type { LuaFunction, State } from "./fengari-types.js";
import { meterMatching } from "./patterns.js";
import { decode } from "./values.js";

/** For each function: null to take it away, or what to put in its place. */
type Changes = Readonly<Record<string, null | ((original: LuaFunction) => LuaFunction)>>;

/** Gives a state the parts of Lua's library that compute, and none that reach files, processes or modules. */
export function openLibrary(L: State, print: (line: string) => void): void {
  const printer = (): LuaFunction => printTo(print);
  open(L, "_G", lualib.luaopen_base, {
    dofile: null,
    load: null,
    loadfile: null,
    collectgarbage: () => returnZero,
    print: printer,
    warn: printer,
  });
  open(L, "os", lualib.luaopen_os, {
    date: formatUtc,
    execute: null,
    exit: null,
    getenv: null,
    remove: null,
    rename: null,
    setlocale: null,
    tmpname: null,
  });
  open(L, "string", lualib.luaopen_string, {
    dump: null,
    find: meterMatching,
    gmatch: meterMatching,
    gsub: meterMatching,
    match: meterMatching,
    rep: skipEmptyRepeats,
  });
  open(L, "coroutine", lualib.luaopen_coroutine, { create: meterThread, wrap: meterThread });
  open(L, "math", lualib.luaopen_math, { randomseed: allowNoSeed });
  open(L, "table", lualib.luaopen_table, {});
  open(L, "utf8", lualib.luaopen_utf8, {});
}

function open(L: State, name: string, opener: LuaFunction, changes: Changes): void {
  lauxlib.luaL_requiref(L, to_luastring(name), opener, 1);
  for (const [key, change] of Object.entries(changes)) {
    lua.lua_getfield(L, -1, key);
    const original = lua.lua_tocfunction(L, -1) ?? returnZero;
    lua.lua_pop(L, 1);
    if (change) lua.lua_pushjsfunction(L, change(original));
    else lua.lua_pushnil(L);
    lua.lua_setfield(L, -2, key);
  }
  lua.lua_pop(L, 1);
}

function returnZero(L: State): number {
  lua.lua_pushinteger(L, 0);
  return 1;
}

function printTo(print: (line: string) => void): LuaFunction {
  return (L) => {
    const words: string[] = [];
    for (let index = 1; index <= lua.lua_gettop(L); index++) {
      const word = decode(lauxlib.luaL_tolstring(L, index));
      lua.lua_pop(L, 1);
      spend(1 + (word.length >> 4));
      if (words.length < 100) words.push(word);
    }
    print(words.join(" "));
    return 0;
  };
}

/** Any other count of repeats is bounded by the longest string. */
function skipEmptyRepeats(original: LuaFunction): LuaFunction {
  const isEmpty = (L: State, index: number): boolean =>
    index > lua.lua_gettop(L) || !lua.lua_tolstring(L, index)?.length;
  return (L) => {
    if (lua.lua_gettop(L) >= 2 && isEmpty(L, 1) && isEmpty(L, 3) && lua.lua_tonumberx(L, 2) !== false) {
      lua.lua_pushinteger(L, 0);
      lua.lua_replace(L, 2);
    }
    return original(L);
  };
}

/** Each coroutine counts its own instructions, so a tree of short ones would never reach the hook. */
function meterThread(original: LuaFunction): LuaFunction {
  return (L) => {
    spend(STEPS_PER_CHECK);
    return original(L);
  };
}

/** fengari honours a leading `!` only before `*t`. So it is given the local time that reads as this UTC time does. */
function formatUtc(original: LuaFunction): LuaFunction {
  return (L) => {
    lua.lua_settop(L, 2);
    const format = decode(lua.lua_tolstring(L, 1) ?? new Uint8Array());
    const seconds = lua.lua_type(L, 2) === types.LUA_TNIL ? Date.now() / 1000 : lua.lua_tonumberx(L, 2);
    if (!format.startsWith("!") || format.startsWith("!*t") || seconds === false) return original(L);
    const utc = new Date(seconds * 1000).toISOString();
    // The hour too, since the change to summer time leaves one out.
    const known: Record<string, string> = { "%z": "+0000", "%Z": "UTC", "%H": utc.slice(11, 13) };
    lua.lua_settop(L, 0);
    lua.lua_pushstring(
      L,
      format.slice(1).replace(/%./g, (field) => known[field] ?? field),
    );
    lua.lua_pushinteger(L, Date.parse(utc.slice(0, 19)) / 1000);
    return original(L);
  };
}

/** Lua 5.4 takes no seed to mean a random one, which is how the generator starts here. */
function allowNoSeed(original: LuaFunction): LuaFunction {
  return (L) => (lua.lua_gettop(L) === 0 ? 0 : original(L));
}
