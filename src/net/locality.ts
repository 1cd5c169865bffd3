// Where an address lies, as seen from this host.
import { Ip, Prefix } from "./ip.js";

const INTERFACES_FRESH_MS = 2000;

const LOOPBACK = prefixes("127.0.0.0/8", "::1");
const LINK_LOCAL = prefixes("169.254.0.0/16", "fe80::/10");
const PRIVATE = [...LOOPBACK, ...LINK_LOCAL, ...prefixes("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7")];
// A connection to an unspecified address goes to loopback.
const HOST_ONLY = [...LOOPBACK, ...LINK_LOCAL, ...prefixes("0.0.0.0/8", "::")];

let interfaces: ReadonlyArray<{ address: Ip; network: Prefix }> = [];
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

export function isThisHost(ip: Ip): boolean {
  return isIn(LOOPBACK, ip) || currentInterfaces().some(({ address }) => address.equals(ip));
}

export function isOnLink(ip: Ip): boolean {
  return currentInterfaces().some(({ network }) => network.contains(ip));
}

function currentInterfaces(): typeof interfaces {
  if (performance.now() - interfacesReadAt < INTERFACES_FRESH_MS) return interfaces;
  interfacesReadAt = performance.now();
  try {
    const entries = Object.values(process.getBuiltinModule("node:os").networkInterfaces()).flat();
    interfaces = entries.flatMap((entry) => {
      const address = Ip.parse(entry?.address ?? "");
      const network = Prefix.parse(entry?.cidr ?? "");
      return address && network ? { address, network } : [];
    });
  } catch {
    // Asking takes a descriptor, and there may be none. The last answer stands.
  }
  return interfaces;
}
