// What --setup needs to know of this host. Reading it takes no privilege.
import { existsSync } from "node:fs";
import { Prefix } from "../../net/ip.js";
import { interfaceNames, sysctl } from "../proc.js";
import { boundSockets } from "../sockets.js";

/** A wider network on an interface is a VPN's way to draw traffic, and not a link. */
const WIDEST_LINK = { 4: 8, 6: 32 } as const;

/** For `Plan.strictFilter`. The device need not exist yet. */
export function strictFilterOf(device: string | undefined): number | undefined {
  if (device === undefined) return undefined;
  const own = sysctl(`ipv4/conf/${interfaceNames().includes(device) ? device : "default"}/rp_filter`);
  return Math.max(own, sysctl("ipv4/conf/all/rp_filter")) === 1 ? own : undefined;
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
  const ports = boundSockets(["tcp"]).map(({ port }) => port);
  return [...new Set(ports)].sort((one, other) => one - other);
}
