// Finds out, by trying in a namespace that is then dropped, which WireGuard engine this host can run.
import { readFileSync } from "node:fs";
import { messageOf } from "../net/failure.js";
import { Namespace } from "../net/namespace.js";
import { hasTool, ipInside, runTool } from "./tools.js";
import { confined, type EngineKind } from "./wireguard-engine.js";

const PACKAGES = {
  ip: "iproute2",
  wg: "wireguard-tools",
  nsenter: "util-linux",
  "wireguard-go": "wireguard-go",
  setpriv: "util-linux",
  unshare: "util-linux",
  mount: "mount",
} as const;
const CAPABILITY_BITS = { CAP_NET_ADMIN: 12n, CAP_SYS_CHROOT: 18n, CAP_SYS_ADMIN: 21n } as const;
const UNIT = 'add the lines for WireGuard from docs/systemd.md with "systemctl edit turnout"';

const found = new Map<EngineKind | undefined, EngineKind>();

/** The kernel's unless another is `wanted`. Rejects, naming what is missing and the command that mends it. */
export async function chooseEngine(wanted: EngineKind | undefined): Promise<EngineKind> {
  const kind = found.get(wanted) ?? (await tryEngines(wanted));
  found.set(wanted, kind);
  return kind;
}

async function tryEngines(wanted: EngineKind | undefined): Promise<EngineKind> {
  requireTools("WireGuard", "ip", "wg", "nsenter");
  requireCapabilities("WireGuard", "CAP_NET_ADMIN", "CAP_SYS_ADMIN");
  const namespace = await Namespace.create().catch(cannot("make a network namespace", UNIT));
  try {
    await ipInside(namespace, ["link set lo up"]).catch(cannot("set up a network namespace", UNIT));
    if (wanted !== "wireguard-go") {
      const adding = ipInside(namespace, ["link add trial type wireguard"]);
      if (wanted)
        await adding.catch(cannot("use the kernel's WireGuard", 'run "modprobe wireguard", or remove "engine"'));
      if (await adding.then(() => true).catch(() => false)) return "kernel";
    }
    const subject = wanted ? "this engine" : "without the kernel's module (modprobe wireguard), WireGuard";
    requireTools(subject, "wireguard-go", "setpriv", "unshare", "mount");
    requireCapabilities(subject, "CAP_SYS_CHROOT");
    const fix = `run "modprobe tun", give a container "--device /dev/net/tun", or ${UNIT}`;
    await ipInside(namespace, ["tuntap add trial mode tun"]).catch(cannot("use /dev/net/tun", fix));
    await runTool(confined("true")).catch(cannot("give wireguard-go a /run of its own", UNIT));
    return "wireguard-go";
  } finally {
    namespace.close();
  }
}

function cannot(what: string, fix: string): (error: unknown) => never {
  return (error) => {
    throw new Error(`cannot ${what} (${messageOf(error)}); ${fix}`);
  };
}

function requireTools(subject: string, ...tools: Array<keyof typeof PACKAGES>): void {
  const missing = tools.filter((tool) => !hasTool(tool));
  if (missing.length === 0) return;
  const packages = [...new Set(missing.map((tool) => PACKAGES[tool]))];
  throw new Error(`${subject} needs ${missing.join(", ")}; run "apt install ${packages.join(" ")}"`);
}

function requireCapabilities(subject: string, ...names: Array<keyof typeof CAPABILITY_BITS>): void {
  // The tools need them too, and only root's children or ambient capabilities pass them on.
  const set = process.geteuid?.() === 0 ? /^CapEff:\s*(\w+)/m : /^CapAmb:\s*(\w+)/m;
  const held = BigInt(`0x${set.exec(readFileSync("/proc/self/status", "latin1"))?.[1] ?? 0}`);
  const missing = names.filter((name) => ((held >> CAPABILITY_BITS[name]) & 1n) === 0n);
  if (missing.length === 0) return;
  const flags = missing.map((name) => `--cap-add ${name.slice("CAP_".length)}`).join(" ");
  throw new Error(`${subject} needs ${missing.join(" and ")}; use sudo, give a container "${flags}", or ${UNIT}`);
}
