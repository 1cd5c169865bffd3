// What --setup needs to know of this host. Reading it takes no privilege.
import { existsSync, readFileSync } from "node:fs";
import { Prefix } from "../../net/ip.js";

const LISTENING = "0A";
/** A wider network on an interface is a VPN's way to draw traffic, and not a link. */
const WIDEST_LINK = { 4: 8, 6: 32 } as const;

/** Empty if there is no such file. */
export function readProc(path: string): string {
  try {
    return readFileSync(path, "latin1");
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ENOENT") return "";
    throw error;
  }
}

/** `name` is a path below /proc/sys/net. */
export function sysctl(name: string): number {
  return Number(readProc(`/proc/sys/net/${name}`));
}

/** For `Plan.strictFilter`. The device need not exist yet. */
export function strictFilterOf(device: string | undefined): number | undefined {
  if (device === undefined) return undefined;
  const own = sysctl(`ipv4/conf/${interfaceNames().includes(device) ? device : "default"}/rp_filter`);
  return Math.max(own, sysctl("ipv4/conf/all/rp_filter")) === 1 ? own : undefined;
}

export function hasIpv6(): boolean {
  return /^0{31}1 /m.test(readProc("/proc/self/net/if_inet6"));
}

export function interfaceNames(): string[] {
  return readProc("/proc/self/net/dev").match(/[^\s:]+(?=:)/g) ?? [];
}

export function isBridge(name: string): boolean {
  return existsSync(`/sys/class/net/${name}/bridge`);
}

export function onLinkNetworks(except: string | undefined): Prefix[] {
  return Object.entries(process.getBuiltinModule("node:os").networkInterfaces())
    .flatMap(([name, addresses = []]) => (name === except ? [] : addresses))
    .flatMap(({ cidr }) => Prefix.parse(cidr ?? "") ?? [])
    .filter(({ network, length }) => length >= WIDEST_LINK[network.family]);
}

export function listeningPorts(): number[] {
  const sockets = (readProc("/proc/self/net/tcp") + readProc("/proc/self/net/tcp6")).matchAll(
    /:(\w{4}) \w+:0000 (\w\w) /g,
  );
  const ports = [...sockets].flatMap(([, port = "", state]) => (state === LISTENING ? Number.parseInt(port, 16) : []));
  return [...new Set(ports)].sort((one, other) => one - other);
}
