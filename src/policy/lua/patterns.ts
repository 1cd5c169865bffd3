import { spend } from "./budget.js";
import { lobject, lstring, lua, types } from "./fengari.js";
import type { LuaFunction, State } from "./fengari-types.js";

/** A match that cannot take more steps than this, a millisecond or so, runs at full speed. */
const HARMLESS_STEPS = 200_000;
const ESCAPE = "%".charCodeAt(0);
// What lets a match try many lengths, and after a `%` what scans the subject in one step.
const REPEATS = new Set(Buffer.from("*+-?"));
const SCANS = new Set(Buffer.from("b123456789"));

/**
 * Makes `find`, `match`, `gmatch` or `gsub` stoppable. The matcher never calls out, but it reads its pattern at every
 * step. So where it could backtrack for long, it is given a pattern that counts those reads.
 */
export function meterMatching(original: LuaFunction): LuaFunction {
  return (L) => {
    const subject = lua.lua_gettop(L) >= 2 ? lua.lua_tolstring(L, 1) : null;
    const pattern = subject && lua.lua_tolstring(L, 2);
    if (subject && pattern) {
      const replacement = stringArgument(L, 3);
      const steps = mostSteps(subject.length, pattern) * (1 + (replacement?.length ?? 0));
      if (steps <= HARMLESS_STEPS) spend(steps >> 6);
      else {
        replaceArgument(L, 2, counting(pattern));
        if (replacement) replaceArgument(L, 3, counting(replacement));
      }
    }
    return original(L);
  };
}

function mostSteps(subjectLength: number, pattern: Uint8Array): number {
  let steps = (subjectLength + 1) * (pattern.length + 1);
  let previous = 0;
  for (const byte of pattern) {
    if (REPEATS.has(byte) || (previous === ESCAPE && SCANS.has(byte))) steps *= subjectLength + 1;
    previous = byte;
  }
  return steps;
}

function counting(bytes: Uint8Array): Uint8Array {
  return new Proxy(bytes, {
    get(target, key) {
      if (key === "length") return target.length;
      if (key === "subarray") return (start: number) => counting(target.subarray(start));
      spend(1);
      return Reflect.get(target, key);
    },
  });
}

function stringArgument(L: State, index: number): Uint8Array | null {
  return lua.lua_type(L, index) === types.LUA_TSTRING ? lua.lua_tolstring(L, index) : null;
}

function replaceArgument(L: State, index: number, bytes: Uint8Array): void {
  lobject.pushobj2s(L, new lobject.TValue(types.LUA_TLNGSTR, new lstring.TString(L, bytes)));
  lua.lua_replace(L, index);
}
