// A WireGuard interface inside a private namespace, whose encrypted packets leave from this process's own. The two
// engines differ only in how the interface comes and goes, and in where `wg` must run to find it.
import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, realpathSync, statSync } from "node:fs";
import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import type { Namespace } from "../net/namespace.js";
import { HANDED_NAMESPACE, INSIDE, ipInside, runTool, startTool } from "./tools.js";
import { Pulse } from "./wireguard-pulse.js";

const LONGEST_START_MS = 20_000;
const START_POLL_MS = 5;
const LONGEST_SETTLING_MS = 3000;
const IDLE_LOOKS = 3;

export const ENGINE_KINDS = ["kernel", "wireguard-go"] as const;
export type EngineKind = (typeof ENGINE_KINDS)[number];

export interface Engine {
  readonly device: string;
  /** Says why, if it ends by itself or is ended for having frozen. */
  readonly ended: Promise<string>;
  /** Gives `wg` the text of a file, which reaches neither a disk nor a command line. */
  configure(how: "addconf" | "syncconf", text: string): Promise<unknown>;
  /** What `wg show DEVICE dump` prints, keys included. */
  dump(): Promise<string>;
  /** For its successor, if it can die: where peers last called from, by public key. */
  callers(): ReadonlyMap<string, string>;
  /** Resolves once its UDP port is free. Never rejects. */
  stop(): Promise<unknown>;
}

/** One that no other interface of this host has. */
export function newDeviceName(): string {
  return `turnout${randomBytes(4).toString("hex")}`;
}

/** The interface is down and has no keys yet. A failed start leaves nothing behind. */
export function startEngine(kind: EngineKind, device: string, namespace: Namespace, mtu: number): Promise<Engine> {
  return (kind === "kernel" ? startKernel : startUserspace)(device, namespace, String(mtu));
}

/**
 * Runs `command` with a /run of its own, where wireguard-go puts its control socket, and has the kernel kill it when
 * this process dies. That could have happened before it was asked for, hence the look at the parent.
 */
export function confined(...command: string[]): string[] {
  const script = '[ "$PPID" = "$0" ] && mount -n -t tmpfs -o mode=700,size=64k turnout /var/run && exec "$@"';
  const launcher = ["setpriv", "--no-new-privs", "--pdeathsig", "KILL", "unshare", "--mount"];
  return [...launcher, "sh", "-c", script, String(process.pid), ...command];
}

async function startKernel(device: string, namespace: Namespace, mtu: string): Promise<Engine> {
  // Made in one step, so that it is never on the host. Its UDP socket stays where `ip` ran.
  await runTool(["ip", "link", "add", device, "mtu", mtu, "netns", HANDED_NAMESPACE, "type", "wireguard"], namespace);
  return {
    ...controls(device, INSIDE, namespace),
    ended: new Promise(() => {}),
    callers: () => new Map(),
    stop: () => ipInside(namespace, [`link delete ${device}`]).catch(() => {}),
  };
}

async function startUserspace(device: string, namespace: Namespace, mtu: string): Promise<Engine> {
  const run = realpathSync("/var/run");
  const child = startTool(confined("wireguard-go", "--foreground", device));
  const control = `/proc/${child.pid}/root${run}/wireguard/${device}.sock`;
  let lastWords = "";
  let cause: string | undefined;
  const ended = new Promise<string>((resolve) => {
    child.on("error", ({ message }) => resolve(message));
    child.on("close", (code, signal) => resolve(signal ? `it got ${signal}` : lastWords || `its status was ${code}`));
  }).then((why) => (cause ??= `wireguard-go ended: ${why}`));
  for (const output of [child.stdout, child.stderr]) {
    output?.setEncoding("utf8").on("data", (text: string) => (lastWords = text.trim().split("\n").at(-1) ?? ""));
  }
  child.stdin?.destroy();
  const stop = (): Promise<unknown> => {
    child.ref();
    child.kill("SIGKILL");
    return ended;
  };
  try {
    for (const start = performance.now(); !exists(control); await sleep(START_POLL_MS)) {
      if (cause) throw new Error(cause);
      if (performance.now() - start > LONGEST_START_MS) throw new Error("wireguard-go did not start in time");
    }
    // The engine can read the MTU only while the interface is in the engine's namespace.
    await runTool(["ip", "link", "set", device, "mtu", mtu]);
    await untilIdle(child.pid);
    await runTool(["ip", "link", "set", device, "netns", HANDED_NAMESPACE], namespace);
  } catch (error) {
    await stop();
    throw error;
  }
  for (const held of [child, child.stdout as Socket, child.stderr as Socket]) held.unref();
  const pulse = new Pulse(control, () => {
    cause = "wireguard-go has frozen";
    void stop();
  });
  void ended.then(() => pulse.close());
  const beside = ["nsenter", `--mount=/proc/${child.pid}/ns/mnt`];
  return { ...controls(device, beside, namespace), ended, stop, callers: () => pulse.callers };
}

/**
 * The engine learns of a new MTU in its own time, and does not say when. If it misses that, it pads full packets past
 * the MTU. The kernel's notice has woken it by now, so it is done once it sleeps again.
 */
async function untilIdle(pid: number | undefined): Promise<void> {
  const start = performance.now();
  for (let looks = 0; looks < IDLE_LOOKS && performance.now() - start < LONGEST_SETTLING_MS; ) {
    await sleep(START_POLL_MS);
    looks = isAtWork(pid) ? 0 : looks + 1;
  }
}

function isAtWork(pid: number | undefined): boolean {
  try {
    const threads = readdirSync(`/proc/${pid}/task`);
    return threads.some((thread) => /\) [RD] /.test(readFileSync(`/proc/${pid}/task/${thread}/stat`, "latin1")));
  } catch {
    // It has ended, which the next step finds.
    return false;
  }
}

/** Not `existsSync`, which asks without the capabilities of a user other than root. */
function exists(path: string): boolean {
  try {
    return statSync(path).isSocket();
  } catch {
    return false;
  }
}

type Controls = Pick<Engine, "device" | "configure" | "dump">;

function controls(device: string, beside: readonly string[], namespace: Namespace): Controls {
  return {
    device,
    // Node gives a child a socket for its input, and only a pipe can be opened by name.
    configure: (how, text) =>
      runTool([...beside, "sh", "-c", 'cat | wg "$0" "$1" /dev/stdin', how, device], namespace, text),
    dump: () => runTool([...beside, "wg", "show", device, "dump"], namespace),
  };
}
