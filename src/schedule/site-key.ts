import { SystemFailure } from "../net/errno.js";
import type { Ip } from "../net/ip.js";
import { onDemand } from "../net/on-demand.js";

/** A registrable domain, an IPv6 /48 as text, or an IPv4 /24 as a number. */
export type SiteKey = string | number;

const IPV6_SITE_BITS = 48;
const LOOKUP = { allowPrivateDomains: true, extractHostname: false, detectIp: false, validateHostname: false };

/** The list takes megabytes, which a gateway that never sees a name does not pay. */
const loadSuffixes = onDemand<typeof import("tldts")>(import.meta.url, "tldts");

/** `name` is canonical. A name reached over IPv6 is a site of its own, because an upstream may lack that family. */
export function siteKey(host: Ip | string, name: string | undefined): SiteKey {
  if (typeof host === "string") return registrableDomain(name ?? host);
  if (name !== undefined) return host.family === 6 ? `${registrableDomain(name)} (IPv6)` : registrableDomain(name);
  return host.family === 4 ? host.w3 >>> 8 : `${host.masked(IPV6_SITE_BITS)}/${IPV6_SITE_BITS}`;
}

export function formatSite(key: SiteKey): string {
  return typeof key === "string" ? key : `${key >>> 16}.${(key >>> 8) & 255}.${key & 255}.0/24`;
}

function registrableDomain(name: string): string {
  try {
    return loadSuffixes().getDomain(name, LOOKUP) ?? name;
  } catch (error) {
    if (!(error instanceof SystemFailure)) throw error;
    return name;
  }
}

/** A number in [0, 1) that depends on nothing but its arguments, so that every gateway draws the same one. */
export function draw(key: SiteKey, tag: string): number {
  const text = `${key} ${tag}`;
  let hash = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  // FNV-1a alone leaves texts that differ only at the end close together.
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return ((hash ^ (hash >>> 16)) >>> 0) / 2 ** 32;
}
