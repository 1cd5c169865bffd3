/**
 * Loads fengari and adapts it. Its instruction hook alone cannot contain a script: one instruction or library call
 * may allocate gigabytes or loop for hours. So the few places that all such work passes through are metered here.
 * They are fengari's internals, which is why package.json names its exact version.
 */
import { createRequire } from "node:module";
import { spend, stopScript } from "./budget.js";
import type { Fengari } from "./fengari-types.js";

const LONGEST_STRING = 64 * 1024;
/** Comparing or converting a longer one is more than a step. */
const SHORT_STRING = 256;
const TOO_LONG = `stopped for making a string of more than ${LONGEST_STRING / 1024} KiB. Keep long lists in tables`;
/** Bounds recursion, and the values that one instruction can copy. */
const STACK_SLOTS = 8000;

export const { lua, lauxlib, lualib, to_luastring, types, lobject, lstring, ltable, lvm } = load();
meterStrings();
meterTables();
widenProducts();

function load(): Fengari {
  const require = createRequire(import.meta.url);
  process.env.FENGARICONF = JSON.stringify({ LUAI_MAXSTACK: STACK_SLOTS });
  // fengari takes its integer multiplication from `Math.imul` as it loads. See `widenProducts`.
  const { imul } = Math;
  Math.imul = (a, b) => a * b;
  try {
    return {
      ...require("fengari"),
      types: require("fengari/src/defs.js").constant_types,
      lobject: require("fengari/src/lobject.js"),
      lstring: require("fengari/src/lstring.js"),
      ltable: require("fengari/src/ltable.js"),
      lvm: require("fengari/src/lvm.js"),
    };
  } finally {
    Math.imul = imul;
    delete process.env.FENGARICONF;
  }
}

function meterStrings(): void {
  adapt(lstring.TString.prototype, {
    bytes: new Uint8Array() as Uint8Array,
    key: null as string | null,
    get realstring() {
      if (this.bytes.length > SHORT_STRING) spend(this.bytes.length >> 4);
      return this.bytes;
    },
    set realstring(bytes: Uint8Array) {
      if (bytes.length > LONGEST_STRING) stopScript(TOO_LONG);
      spend(1 + (bytes.length >> 4));
      this.bytes = bytes;
    },
    get hash() {
      return this.key;
    },
    set hash(key: string | null) {
      // It is built a character at a time, and takes 32 bytes for each until a conversion makes V8 join them.
      if (key !== null) Number(key);
      this.key = key;
    },
  });
  adapt(lauxlib.luaL_Buffer.prototype, {
    bytes: new Uint8Array() as Uint8Array,
    get b() {
      return this.bytes;
    },
    set b(bytes: Uint8Array) {
      // It grows by doubling. New memory is untouched at this point, so even gigabytes have cost nothing yet.
      if (bytes.length > 2 * LONGEST_STRING) stopScript(TOO_LONG);
      this.bytes = bytes;
    },
  });
}

function meterTables(): void {
  // Every loop of the table library reads through this. The interpreter itself calls the original.
  const read = lvm.luaV_gettable;
  lvm.luaV_gettable = (L, table, key, resultIndex) => {
    spend(1);
    read(L, table, key, resultIndex);
  };
  // Removed entries linger here. In a WeakMap they could not be counted.
  adapt(ltable.Table.prototype, {
    removed: undefined as object | undefined,
    get dead_weak() {
      return this.removed;
    },
    set dead_weak(entries: object | undefined) {
      this.removed = entries && new Map();
    },
  });
}

/** Scripts written for 64-bit integers say `10 * 1024 * 1024 * 1024`. Such a product becomes a float, not garbage. */
function widenProducts(): void {
  adapt(lobject.TValue.prototype, {
    setivalue(this: { type: number; value: number }, value: number) {
      const integer = value | 0;
      this.type = integer === value ? types.LUA_TNUMINT : types.LUA_TNUMFLT;
      this.value = integer === value ? integer : value;
    },
  });
}

/** Puts members on a prototype. Accessors there see every assignment to the field of their name. */
function adapt<Members extends object>(prototype: object, members: Members): void {
  Object.defineProperties(prototype, Object.getOwnPropertyDescriptors(members));
}
