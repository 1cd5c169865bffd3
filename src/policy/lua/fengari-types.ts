/** fengari ships no types. These cover what Turnout uses of it. */

declare const opaque: unique symbol;

export interface State {
  readonly [opaque]: "state";
  readonly l_G: { id_counter: number };
}

export interface Table {
  readonly [opaque]: "table";
}

/** A Lua value: a type tag and what it holds. */
export interface TValue {
  readonly [opaque]: "value";
}

export interface TString {
  readonly [opaque]: "string";
}

/** Takes its arguments from the stack, and returns how many results it left there. */
export type LuaFunction = (L: State) => number;

interface Lua {
  readonly LUA_OK: number;
  readonly LUA_MASKCOUNT: number;
  readonly lua_Debug: new () => { readonly currentline: number };
  lua_atnativeerror(L: State, handler: LuaFunction): void;
  lua_getfield(L: State, index: number, key: string): number;
  lua_getinfo(L: State, what: string, frame: object): number;
  lua_getstack(L: State, level: number, frame: object): number;
  lua_gettop(L: State): number;
  lua_isfunction(L: State, index: number): boolean;
  lua_isinteger(L: State, index: number): boolean;
  lua_next(L: State, index: number): number;
  lua_pcall(L: State, argumentCount: number, resultCount: number, handlerIndex: number): number;
  lua_pop(L: State, count: number): void;
  lua_pushglobaltable(L: State): void;
  lua_pushinteger(L: State, value: number): void;
  lua_pushjsfunction(L: State, value: LuaFunction): void;
  lua_pushnil(L: State): void;
  lua_pushstring(L: State, value: string): void;
  lua_rawget(L: State, index: number): number;
  lua_replace(L: State, index: number): void;
  lua_setfield(L: State, index: number, key: string): void;
  lua_sethook(L: State, hook: (L: State) => void, mask: number, count: number): void;
  lua_settop(L: State, index: number): void;
  lua_tocfunction(L: State, index: number): LuaFunction | null;
  /** Null unless the value is a string or a number. */
  lua_tolstring(L: State, index: number): Uint8Array | null;
  lua_tonumberx(L: State, index: number): number | false;
  lua_touserdata(L: State, index: number): unknown;
  lua_type(L: State, index: number): number;
}

interface Auxiliary {
  readonly luaL_Buffer: { readonly prototype: object };
  luaL_loadbufferx(L: State, source: Uint8Array, length: number, name: Uint8Array, mode: Uint8Array): number;
  luaL_newstate(): State;
  luaL_requiref(L: State, name: Uint8Array, open: LuaFunction, global: 1): void;
  luaL_tolstring(L: State, index: number): Uint8Array;
}

export interface Fengari {
  readonly lua: Lua;
  readonly lauxlib: Auxiliary;
  readonly lualib: Record<`luaopen_${"base" | "coroutine" | "math" | "os" | "string" | "table" | "utf8"}`, LuaFunction>;
  to_luastring(text: string): Uint8Array;

  // The rest are its inner modules.
  readonly types: Record<`LUA_T${"NIL" | "BOOLEAN" | "NUMINT" | "NUMFLT" | "STRING" | "LNGSTR" | "TABLE"}`, number>;
  readonly lobject: {
    readonly TValue: { new (type: number, value: unknown): TValue; readonly prototype: object };
    pushobj2s(L: State, value: TValue): void;
  };
  readonly lstring: { readonly TString: new (L: State | null, bytes: Uint8Array) => TString };
  readonly ltable: {
    readonly Table: new (L: State) => Table;
    luaH_setint(table: Table, key: number, value: TValue): void;
    luaH_setfrom(L: State, table: Table, key: TValue, value: TValue): void;
  };
  readonly lvm: { luaV_gettable(L: State, table: TValue, key: TValue, resultIndex: number): void };
}
