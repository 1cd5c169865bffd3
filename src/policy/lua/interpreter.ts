import { messageOf } from "../../net/failure.js";
import { type ScriptError, STEPS_PER_CHECK, type Supervisor, spend } from "./budget.js";
import { lauxlib, lua, to_luastring } from "./fengari.js";
import type { State } from "./fengari-types.js";
import { openLibrary } from "./library.js";
import { MemoryLimit } from "./memory.js";
import { type Result, readResult, typeName } from "./results.js";
import { type Argument, decode, pushArgument } from "./values.js";

// Lua cuts long file names short in its messages, so it is given this one, and callers add the real one.
const CHUNK = "script";
const POSITION = new RegExp(`^(?:${CHUNK}:(\\d+): )+`);
const CONSTANT = /<\s*const\s*>/;
const HANDLER_INDEX = 1;

/** One Lua state. `load` and `call` must run under a `Budget`; once that has stopped them, the state is unusable. */
export class Interpreter implements Supervisor {
  private readonly L: State;
  private readonly memory = new MemoryLimit();
  private errorLine: number | undefined = undefined;

  constructor(print: (line: string) => void) {
    this.L = lauxlib.luaL_newstate();
    openLibrary(this.L, print);
    lua.lua_sethook(this.L, onInstructions, lua.LUA_MASKCOUNT, STEPS_PER_CHECK);
    lua.lua_atnativeerror(this.L, describeNativeError);
    lua.lua_pushjsfunction(this.L, () => {
      this.errorLine = this.currentLine();
      return 1;
    });
  }

  /** Compiles the source and runs its top level. */
  load(source: string): ScriptError | undefined {
    const lines = source.split("\n");
    for (;;) {
      const error = this.compile(lines.join("\n"));
      if (!error) return this.run(0, 0);
      // Lua 5.4's `<const>` only forbids things, so a correct script means the same without it.
      const index = (error.line ?? 0) - 1;
      const line = lines[index] ?? "";
      if (!error.problem.endsWith("near '<'") || !CONSTANT.test(line)) return error;
      lines[index] = line.replace(CONSTANT, " ");
    }
  }

  defines(name: string): boolean {
    this.pushGlobal(name);
    const defined = lua.lua_isfunction(this.L, -1);
    lua.lua_pop(this.L, 1);
    return defined;
  }

  call(name: string, args: readonly Argument[]): Result | ScriptError {
    this.pushGlobal(name);
    for (const argument of args) pushArgument(this.L, argument);
    const outcome = this.run(args.length, 1) ?? readResult(this.L);
    lua.lua_settop(this.L, HANDLER_INDEX);
    return outcome;
  }

  inspect(elapsedMs: number): string | undefined {
    return this.memory.check(this.L, elapsedMs);
  }

  /** Of the innermost function that has lines; for a coroutine, where it was resumed. */
  currentLine(): number | undefined {
    const frame = new lua.lua_Debug();
    for (let level = 0; lua.lua_getstack(this.L, level, frame); level++) {
      lua.lua_getinfo(this.L, "l", frame);
      if (frame.currentline > 0) return frame.currentline;
    }
    return undefined;
  }

  /** Ignores metamethods: the script's code must not run outside a protected call. */
  private pushGlobal(name: string): void {
    lua.lua_pushglobaltable(this.L);
    pushArgument(this.L, name);
    lua.lua_rawget(this.L, -2);
    lua.lua_replace(this.L, -2);
  }

  private compile(source: string): ScriptError | undefined {
    const bytes = to_luastring(source);
    const status = lauxlib.luaL_loadbufferx(this.L, bytes, bytes.length, to_luastring(`=${CHUNK}`), to_luastring("t"));
    return status === lua.LUA_OK ? undefined : this.takeError();
  }

  private run(argumentCount: number, resultCount: number): ScriptError | undefined {
    this.errorLine = undefined;
    const status = lua.lua_pcall(this.L, argumentCount, resultCount, HANDLER_INDEX);
    return status === lua.LUA_OK ? undefined : this.takeError();
  }

  private takeError(): ScriptError {
    const bytes = lua.lua_tolstring(this.L, -1);
    const message = bytes ? decode(bytes) : `raised a ${typeName(this.L, -1)} value as an error`;
    lua.lua_settop(this.L, HANDLER_INDEX);
    const line = POSITION.exec(message)?.[1];
    return { problem: message.replace(POSITION, ""), line: line ? Number(line) : this.errorLine };
  }
}

function onInstructions(L: State): void {
  try {
    spend(STEPS_PER_CHECK);
  } catch (stop) {
    // From now on at every instruction, or a loop around `pcall` could be inside it each time.
    lua.lua_sethook(L, onInstructions, lua.LUA_MASKCOUNT, 1);
    throw stop;
  }
}

/** Makes an exception in fengari an ordinary Lua error. For a stopped script it throws, and no handler runs. */
function describeNativeError(L: State): number {
  spend(0);
  lua.lua_pushstring(L, messageOf(lua.lua_touserdata(L, 1)));
  return 1;
}
