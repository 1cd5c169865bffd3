import { spawn } from "node:child_process";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { eventually } from "./wait.js";

/** A child process whose output is kept. */
export class Program {
  stdout = "";
  stderr = "";
  /** The exit code, the name of the signal that ended it, or undefined while it runs. */
  status = undefined;

  /** `env` adds to this process's environment. After `timeout` ms it is killed. Other options are those of `spawn`. */
  constructor([command, ...args], { env, input, timeout, ...options } = {}) {
    this.name = [command, ...args].join(" ");
    // With NODE_TEST_CONTEXT, a child that runs tests would report in the runner's private format.
    this.child = spawn(command, args, { env: { ...process.env, NODE_TEST_CONTEXT: undefined, ...env }, ...options });
    this.pid = this.child.pid;
    this.child.on("error", (error) => (this.stderr += `${error.message}\n`));
    this.child.stdin?.on("error", () => {}).end(input);
    this.child.stdout?.setEncoding("utf8").on("data", (text) => (this.stdout += text));
    this.child.stderr?.setEncoding("utf8").on("data", (text) => (this.stderr += text));
    // The time-out of `spawn` would outlast a program that never started.
    const limit = timeout && setTimeout(() => this.signal("SIGKILL"), timeout);
    this.exited = new Promise((resolve) => {
      this.child.on("close", (code, signal) => {
        clearTimeout(limit);
        this.status = code ?? signal;
        resolve(this.status);
      });
    });
  }

  /** The lines of output so far that match `pattern`, a string or a regular expression. */
  lines(pattern = "") {
    const all = [this.stderr, this.stdout].flatMap((text) => text.split("\n").slice(0, -1));
    return all.filter((line) => (typeof pattern === "string" ? line.includes(pattern) : pattern.test(line)));
  }

  /** Waits for the `count`th line that matches `pattern`, and returns it. */
  async waitForLog(pattern, count = 1) {
    await this.waitUntil(() => this.lines(pattern).length >= count, `a line with ${pattern}`);
    return this.lines(pattern)[count - 1];
  }

  /** Like `eventually`, but gives up at once if the program ends, and shows its output. */
  async waitUntil(check, what) {
    await eventually(
      async () => this.status !== undefined || (await check()),
      () => `${what} from ${this}`,
    );
    if (this.status !== undefined && !(await check())) throw new Error(`never got ${what} from ${this}`);
  }

  descriptors() {
    return readdirSync(`/proc/${this.pid}/fd`).length;
  }

  /** The count to watch for a rise, since a file that is open for a moment would spoil that of `descriptors`. */
  sockets() {
    const isSocket = (fd) => statSync(`/proc/${this.pid}/fd/${fd}`, { throwIfNoEntry: false })?.isSocket();
    return readdirSync(`/proc/${this.pid}/fd`).filter(isSocket).length;
  }

  /** User and system time so far, over all threads. */
  cpuSeconds() {
    const fields = readFileSync(`/proc/${this.pid}/stat`, "utf8").split(") ").at(-1).split(" ");
    return (Number(fields[11]) + Number(fields[12])) / 100;
  }

  residentBytes() {
    return 1024 * Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${this.pid}/status`, "utf8"))[1]);
  }

  signal(name) {
    this.child.kill(name);
  }

  /** SIGSTOP alone is not enough: until the thread that takes it has run, the others go on serving. */
  async freeze() {
    this.signal("SIGSTOP");
    const tasks = `/proc/${this.pid}/task`;
    const isStopped = (task) => /^State:\s+T/m.test(readFileSync(`${tasks}/${task}/status`, "utf8"));
    await eventually(() => readdirSync(tasks).every(isStopped), `${this.name} to stop`);
  }

  thaw() {
    this.signal("SIGCONT");
  }

  /** Ends the program without waiting for children of its own that hold its output open. */
  async kill() {
    this.signal("SIGKILL");
    for (const stream of [this.child.stdout, this.child.stderr]) stream?.destroy();
    await this.exited;
  }

  toString() {
    return `${this.name} (${this.status === undefined ? "running" : `ended: ${this.status}`})\n${this.stdout}${this.stderr}`;
  }
}
