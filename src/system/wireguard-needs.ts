// Finds out, by trying in a namespace that is then dropped, which WireGuard engine this host can run.
import { messageOf } from "../net/failure.js";
import { Namespace } from "../net/namespace.js";
import { requireCapabilities, requireTools } from "./needs.js";
import { ipInside, runTool } from "./tools.js";
import { confined, type EngineKind } from "./wireguard-engine.js";

const UNIT = 'add the lines for WireGuard from docs/systemd.md with "systemctl edit turnout"';

const found = new Map<EngineKind | undefined, EngineKind>();

/** The kernel's unless another is `wanted`. Rejects, naming what is missing and the command that mends it. */
export async function chooseEngine(wanted: EngineKind | undefined): Promise<EngineKind> {
  const kind = found.get(wanted) ?? (await tryEngines(wanted));
  found.set(wanted, kind);
  return kind;
}

/** Answers to captured datagrams leave through raw sockets. */
export async function chooseListeningEngine(wanted: EngineKind | undefined): Promise<EngineKind> {
  requireCapabilities("WireGuard", UNIT, "CAP_NET_ADMIN", "CAP_NET_RAW", "CAP_SYS_ADMIN");
  return chooseEngine(wanted);
}

async function tryEngines(wanted: EngineKind | undefined): Promise<EngineKind> {
  requireTools("WireGuard", "ip", "wg", "nsenter");
  requireCapabilities("WireGuard", UNIT, "CAP_NET_ADMIN", "CAP_SYS_ADMIN");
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
    requireCapabilities(subject, UNIT, "CAP_SYS_CHROOT");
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
