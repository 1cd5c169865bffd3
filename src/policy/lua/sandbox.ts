import { log } from "../../observe/log.js";
import { Budget, type ScriptError } from "./budget.js";
import { Interpreter } from "./interpreter.js";
import type { Result } from "./results.js";
import type { Argument } from "./values.js";

const LONGEST_SOURCE = 1024 * 1024;
const LOAD_MS = 1000;
const CALL_MS = 100;
/** What a run takes beyond this is a debt, paid off at `SHARE` of the time that passes. */
const FREE_MS = 1;
const SHARE = 0.1;
const MOST_DEBT_MS = 500;
const PRINTS_PER_SECOND = 500;
const LONGEST_PROBLEM = 500;
const MOST_TOPICS = 16;

let scriptsLoaded = 0;

/** A user's script. Whatever it does, a call comes back soon, and a problem names file and line. */
export class Sandbox {
  private readonly source: string;
  private readonly fileName: string;
  /** Absent after the script was stopped, until the next call starts it afresh. */
  private interpreter: Interpreter | undefined = undefined;
  private readonly id = ++scriptsLoaded;
  private readonly failures: string[] = [];
  private debtPaidAt = 0;
  private printSecond = 0;
  private printed = 0;

  /** Runs the script's top level, which must define `hook`. Throws an error that gives cause and fix. */
  constructor(source: string, fileName: string, hook: { name: string; parameters: string }) {
    this.source = source;
    this.fileName = fileName;
    if (Buffer.byteLength(source) > LONGEST_SOURCE) {
      throw new Error(`${fileName}: a script may have 1 MiB at most. Check that this is the right file.`);
    }
    const started = this.start();
    if ("problem" in started) throw new Error(`${this.describe(started)}. Correct the script; see docs/lua.md.`);
    if (!started.defines(hook.name)) {
      const fix = `Add "function ${hook.name}(${hook.parameters}) ... end", without "local"`;
      throw new Error(`${fileName}: the script defines no global function ${hook.name}. ${fix}.`);
    }
    this.debtPaidAt = 0;
  }

  /** Never throws. */
  call(name: string, args: readonly Argument[]): Result | { readonly failure: string } {
    if ((this.debtPaidAt - performance.now()) * SHARE > MOST_DEBT_MS) {
      return { failure: `${this.fileName}: paused for taking too much of the gateway's time. Make it do less` };
    }
    const interpreter = this.interpreter ?? this.start();
    const outcome =
      "problem" in interpreter ? interpreter : this.run(interpreter, CALL_MS, () => interpreter.call(name, args));
    return "problem" in outcome ? { failure: this.describe(outcome) } : outcome;
  }

  /** Logs each failure once a minute. The script chooses the text, so only the first few count as distinct. */
  warn(failure: string, consequence: string): void {
    if (this.failures.length < MOST_TOPICS && !this.failures.includes(failure)) this.failures.push(failure);
    log.limited("warn", `lua ${this.id} ${this.failures.indexOf(failure)}`, `${failure}. ${consequence}.`);
  }

  private start(): Interpreter | ScriptError {
    const interpreter = new Interpreter((line) => this.print(line));
    const outcome = this.run(interpreter, LOAD_MS, () => interpreter.load(this.source) ?? interpreter);
    if (outcome === interpreter) this.interpreter = interpreter;
    return outcome;
  }

  private run<T extends object>(interpreter: Interpreter, limitMs: number, work: () => T): T | ScriptError {
    const budget = new Budget(limitMs, interpreter);
    const outcome = budget.run(work);
    if (budget.spentMs > FREE_MS) {
      this.debtPaidAt = Math.max(this.debtPaidAt, performance.now()) + (budget.spentMs - FREE_MS) / SHARE;
    }
    if (!("stop" in outcome)) return outcome;
    this.interpreter = undefined;
    return outcome.stop;
  }

  private describe({ problem, line }: ScriptError): string {
    return `${this.fileName}${line === undefined ? "" : `:${line}`}: ${problem.slice(0, LONGEST_PROBLEM)}`;
  }

  private print(line: string): void {
    const second = Math.floor(performance.now() / 1000);
    this.printed = second === this.printSecond ? this.printed + 1 : 1;
    this.printSecond = second;
    if (this.printed <= PRINTS_PER_SECOND) log.info(`${this.fileName}: ${line}`);
    else if (this.printed === PRINTS_PER_SECOND + 1) {
      log.limited("warn", "lua print", `${this.fileName}: prints over ${PRINTS_PER_SECOND} a second are dropped`);
    }
  }
}
