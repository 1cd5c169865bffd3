// Names and name servers that mean something only here, and nothing beyond an upstream.
import { isWithin } from "../net/address.js";
import { Ip, Prefix } from "../net/ip.js";
import { isOnLink, isPrivate, isThisHost } from "../net/locality.js";
import { resolvConf } from "./host-files.js";

const LOCAL_DOMAINS = ["lan", "local", "localdomain", "localhost", "internal", "home.arpa", "resolver.arpa"];
const CARRIER_NAT = Prefix.parse("100.64.0.0/10");

export function isLocalAddress(ip: Ip): boolean {
  return isPrivate(ip) || isThisHost(ip) || isOnLink(ip) || CARRIER_NAT?.contains(ip) === true;
}

/** In a domain that is kept for local use, or the reverse name of a local address or network. */
export function isInLocalDomain(name: string): boolean {
  const reversed = readReverseName(name);
  return reversed ? isLocalAddress(reversed.ip) : isWithin(name, LOCAL_DOMAINS);
}

export function isSingleLabel(name: string): boolean {
  return name !== "" && !name.includes(".");
}

export function isInSearchDomain(name: string): boolean {
  return isWithin(name, resolvConf.current.search);
}

/** The address, or the start of the network, that a name under in-addr.arpa or ip6.arpa is about. */
export function readReverseName(name: string): { ip: Ip; isWhole: boolean } | undefined {
  if (!name.endsWith(".arpa")) return undefined;
  const [, zone, ...labels] = name.split(".").reverse();
  if (zone !== "in-addr" && zone !== "ip6") return undefined;
  const [digit, count] = zone === "ip6" ? [/^[\da-f]$/, 32] : [/^\d+$/, 4];
  const firstOther = labels.findIndex((label) => !digit.test(label));
  const digits = labels.slice(0, firstOther < 0 ? count : Math.min(firstOther, count));
  const padded = [...digits, ...Array<string>(count - digits.length).fill("0")];
  const ip = Ip.parse(zone === "ip6" ? padded.join("").replace(/.{4}(?!$)/g, "$&:") : padded.join("."));
  return ip && { ip, isWhole: digits.length === count && labels.length === count };
}
