// Where an address lies, as seen from this host.
import { Ip, Prefix } from "./ip.js";

const INTERFACES_FRESH_MS = 2000;

const LOOPBACK = prefixes("127.0.0.0/8", "::1");
const LINK_LOCAL = prefixes("169.254.0.0/16", "fe80::/10");
const PRIVATE = [...LOOPBACK, ...LINK_LOCAL, ...prefixes("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7")];
// A connection to an unspecified address goes to loopback.
const HOST_ONLY = [...LOOPBACK, ...LINK_LOCAL, ...prefixes("0.0.0.0/8", "::")];
const INTERNAL = [
  ...PRIVATE,
  // Unspecified, carrier-grade NAT, protocol assignments, benchmarking, multicast and reserved.
  ...prefixes("0.0.0.0/8", "100.64.0.0/10", "192.0.0.0/24", "198.18.0.0/15", "224.0.0.0/3"),
  // IPv4-compatible and -translated, local NAT64, site-local and multicast.
  ...prefixes("::/96", "::ffff:0:0:0/96", "64:ff9b:1::/48", "fec0::/10", "ff00::/8"),
  // Azure's metadata service, whose address looks public, and Teredo, which hides an IPv4 one.
  ...prefixes("168.63.129.16", "2001::/32"),
];
const NAT64 = prefixes("64:ff9b::/96");
const SIX_TO_FOUR = prefixes("2002::/16");

let interfaces: ReadonlyArray<{ device: string; address: Ip; network: Prefix }> = [];
let interfacesReadAt = -Infinity;

function prefixes(...texts: string[]): Prefix[] {
  return texts.flatMap((text) => Prefix.parse(text) ?? []);
}

function isIn(networks: readonly Prefix[], ip: Ip): boolean {
  return networks.some((network) => network.contains(ip));
}

/** Loopback and link-local addresses count as private. */
export function isPrivate(ip: Ip): boolean {
  return isIn(PRIVATE, ip);
}

/** Means something else, or nothing, on any other host. */
export function isHostOnly(ip: Ip): boolean {
  return isIn(HOST_ONLY, ip);
}

/** This host's own, or not on the public Internet. An IPv6 address that stands for an IPv4 one is judged as that. */
export function isInternal(ip: Ip): boolean {
  if (isIn(INTERNAL, ip) || isThisHost(ip)) return true;
  if (isIn(NAT64, ip)) return isInternal(new Ip(0, 0, 0xffff, ip.w3));
  return isIn(SIX_TO_FOUR, ip) && isInternal(new Ip(0, 0, 0xffff, (ip.w0 << 16) | (ip.w1 >>> 16)));
}

export function isThisHost(ip: Ip): boolean {
  return isIn(LOOPBACK, ip) || currentInterfaces().some(({ address }) => address.equals(ip));
}

export function isOnLink(ip: Ip): boolean {
  return currentInterfaces().some(({ network }) => network.contains(ip));
}

export function interfaceHas(name: string, ip: Ip): boolean {
  return currentInterfaces().some(({ device, address }) => device === name && address.equals(ip));
}

/** What one client has to itself: an address, or out on the Internet an IPv6 /64. */
export function subscriberOf(ip: Ip): Ip {
  return ip.family === 4 || isPrivate(ip) || isOnLink(ip) ? ip : ip.masked(64);
}

function currentInterfaces(): typeof interfaces {
  if (performance.now() - interfacesReadAt >= INTERFACES_FRESH_MS) readInterfaces();
  return interfaces;
}

/** Call it before the first client, who may come when there is no descriptor to ask with. */
export function readInterfaces(): void {
  interfacesReadAt = performance.now();
  try {
    interfaces = Object.entries(process.getBuiltinModule("node:os").networkInterfaces()).flatMap(([label, all = []]) =>
      all.flatMap((entry) => {
        const [address, network] = [Ip.parse(entry.address), Prefix.parse(entry.cidr ?? "")];
        // An address can have a label such as "eth0:1".
        return address && network ? { device: label.replace(/:.*/, ""), address, network } : [];
      }),
    );
  } catch {
    // Asking takes a descriptor, and there may be none. The last answer stands.
  }
}
