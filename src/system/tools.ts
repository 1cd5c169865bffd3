// Other programs, run on this host or in a private namespace.
import { type ChildProcess, spawn } from "node:child_process";
import { accessSync, constants } from "node:fs";
import type { Namespace } from "../net/namespace.js";
import { requireDescriptors } from "../net/on-demand.js";

const LONGEST_RUN_MS = 20_000;
const MOST_OUTPUT = 8 << 20;
/** It takes eight. If they run out after the sixth, Node leaves three open for good. */
const DESCRIPTORS_TO_START = 12;
const PATH = `${process.env.PATH ?? "/usr/bin:/bin"}:/usr/sbin:/sbin`;

/** Where a program finds the namespace that it was handed. */
export const HANDED_NAMESPACE = "/proc/self/fd/3";
/** Put before a command, runs it in the namespace that it was handed. */
export const INSIDE: readonly string[] = ["nsenter", `--net=${HANDED_NAMESPACE}`];

export function hasTool(name: string): boolean {
  return PATH.split(":").some((folder) => {
    try {
      accessSync(`${folder}/${name}`, constants.X_OK);
      return true;
    } catch {
      return false;
    }
  });
}

/** It sees none of this process's environment, which can hold passwords, and none of a terminal's signals. */
export function startTool([command = "", ...args]: readonly string[], namespace?: Namespace): ChildProcess {
  if (namespace && namespace.fd < 0) throw new Error("the namespace is closed");
  requireDescriptors(DESCRIPTORS_TO_START);
  const child = spawn(command, args, {
    env: { PATH, LC_ALL: "C" },
    stdio: ["pipe", "pipe", "pipe", namespace?.fd ?? "ignore"],
    detached: true,
  });
  child.stdin?.on("error", () => {});
  return child;
}

/** Resolves with its output, or rejects with what it complained of. Secrets belong in `input`. */
export function runTool(
  command: readonly string[],
  namespace?: Namespace,
  input = "",
  limitMs = LONGEST_RUN_MS,
): Promise<string> {
  return new Promise((resolve, reject) => {
    const child = startTool(command, namespace);
    const limit = setTimeout(() => killGroup(child), limitMs).unref();
    const texts = { stdout: "", stderr: "" };
    for (const name of ["stdout", "stderr"] as const) {
      child[name]?.setEncoding("utf8").on("data", (text: string) => {
        if (texts[name].length < MOST_OUTPUT) texts[name] += text;
      });
    }
    child.on("error", reject).on("close", (code, signal) => {
      clearTimeout(limit);
      if (texts.stdout.length >= MOST_OUTPUT) reject(new Error(`${command[0]} printed over ${MOST_OUTPUT >> 20} MiB`));
      else if (code === 0) resolve(texts.stdout);
      else reject(new Error(texts.stderr.trim().split("\n")[0] || `${command[0]} ended with ${code ?? signal}`));
    });
    child.stdin?.end(input);
  });
}

/** The other programs of a pipeline would live on, and keep its output open. */
function killGroup({ pid }: ChildProcess): void {
  try {
    if (pid) process.kill(-pid, "SIGKILL");
  } catch {
    // They have just ended.
  }
}

/** Runs commands of `ip` in the namespace, up to the first that fails. */
export async function ipInside(namespace: Namespace, commands: readonly string[]): Promise<void> {
  await runTool([...INSIDE, "ip", "-batch", "-"], namespace, `${commands.join("\n")}\n`);
}
