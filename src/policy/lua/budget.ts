import { messageOf } from "../../net/failure.js";

/** Steps between two looks at the clock. A step is an instruction, or about as much work inside a library function. */
export const STEPS_PER_CHECK = 100;

/** Unwinds the interpreter. It is no Lua error, so no message handler of the script runs for it. */
const STOP = new Error("the script was stopped");

export interface Supervisor {
  /** Told how long the script has run since the last time. Returns a problem to stop it for. */
  inspect(elapsedMs: number): string | undefined;
  currentLine(): number | undefined;
}

/** What went wrong in a script. */
export interface ScriptError {
  readonly problem: string;
  readonly line: number | undefined;
}

let running: Budget | undefined;
let stepsLeft = 0;

/** Counts work against the script that is running, and throws if it must stop. */
export function spend(steps: number): void {
  stepsLeft -= steps;
  if (stepsLeft <= 0) running?.check();
}

/** Stops the script that is running. */
export function stopScript(problem: string): void {
  running?.halt(problem);
}

/** The time that one run of a script may take. Once it is stopped, all further work throws, whatever `pcall` hides. */
export class Budget {
  private stop: ScriptError | undefined = undefined;
  private readonly limitMs: number;
  private readonly supervisor: Supervisor;
  private checkedAt = 0;
  private elapsedMs = 0;
  private longestGapMs = 0;

  constructor(limitMs: number, supervisor: Supervisor) {
    this.limitMs = limitMs;
    this.supervisor = supervisor;
  }

  /** Leaves out the longest gap between two checks: a process that was frozen or swapped out is not a slow script. */
  get spentMs(): number {
    return this.elapsedMs - this.longestGapMs;
  }

  /** Returns what `work` returns, or why the script was stopped. */
  run<T>(work: () => T): T | { readonly stop: ScriptError } {
    running = this;
    stepsLeft = STEPS_PER_CHECK;
    this.checkedAt = performance.now();
    try {
      const result = work();
      this.check();
      return result;
    } catch (error) {
      return { stop: this.stop ?? { problem: `the interpreter failed: ${messageOf(error)}`, line: undefined } };
    } finally {
      running = undefined;
    }
  }

  check(): void {
    if (this.stop) throw STOP;
    const now = performance.now();
    const gap = now - this.checkedAt;
    this.checkedAt = now;
    this.elapsedMs += gap;
    this.longestGapMs = Math.max(this.longestGapMs, gap);
    if (this.spentMs > this.limitMs) {
      this.halt(`stopped after running for ${this.limitMs} ms. Look for a loop or a pattern match that never ends`);
    }
    const problem = this.supervisor.inspect(gap);
    if (problem) this.halt(problem);
    stepsLeft = STEPS_PER_CHECK;
  }

  halt(problem: string): never {
    this.stop ??= { problem, line: this.supervisor.currentLine() };
    stepsLeft = 0;
    throw STOP;
  }
}
