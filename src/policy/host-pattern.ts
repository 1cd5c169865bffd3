// The ways in which rules and lists write a set of hosts.
import { canonicalName, isHostName } from "../net/address.js";
import { Ip, Prefix } from "../net/ip.js";
import type { Wildcard } from "./index/wildcard-index.js";

export type AddressPattern =
  { readonly kind: "prefix"; readonly prefix: Prefix } | ({ readonly kind: "wildcard" } & Wildcard);

/** A `domain` covers the names below it, and the empty one covers all. A `name` is only itself. */
export interface NamePattern {
  readonly kind: "domain" | "name" | "glob" | "regex" | "url regex";
  readonly text: string;
}

export type HostPattern = AddressPattern | NamePattern;

const OCTETS_AND_STARS = /^(?:(?:\d{1,3}|\*)\.){1,3}(?:\d{1,3}|\*)$/;
const GLOB_LABEL = /^(?:[\w*?-]|\[!?[\w-]+\])+$/;
const LONGEST_GLOB = 255;

export function isAddressPattern(pattern: HostPattern): pattern is AddressPattern {
  return pattern.kind === "prefix" || pattern.kind === "wildcard";
}

/** Reads an address, a network, or IPv4 with stars for octets. */
export function parseAddresses(text: string): AddressPattern | undefined {
  if (text.includes("*")) return parseWildcard(text);
  const prefix = Prefix.parse(text);
  return prefix && { kind: "prefix", prefix };
}

function parseWildcard(text: string): AddressPattern | undefined {
  if (!OCTETS_AND_STARS.test(text) || !/\d/.test(text)) return undefined;
  const octets = text.split(".");
  while (octets.length < 4 && octets.at(-1) === "*") octets.push("*");
  const ip = Ip.parse(octets.join(".").replaceAll("*", "0"));
  if (!ip) return undefined;
  const firstStar = octets.indexOf("*");
  if (octets.slice(firstStar).every((octet) => octet === "*")) {
    return { kind: "prefix", prefix: new Prefix(ip, 8 * firstStar) };
  }
  const mask = octets.reduce((sum, octet) => (sum << 8) | (octet === "*" ? 0 : 255), 0);
  return { kind: "wildcard", bits: ip.w3, mask };
}

/** A name in the form that clients send: ASCII, lower case, no trailing dot. */
export function parseDomain(text: string): string | undefined {
  if (isHostName(text)) return canonicalName(text);
  // The conversion is made for URLs: it would drop a path and decode "%41".
  if (!/^[\w.\P{ASCII}-]{1,254}$/u.test(text)) return undefined;
  const ascii = process.getBuiltinModule("node:url").domainToASCII(text);
  return isHostName(ascii) ? canonicalName(ascii) : undefined;
}

/** Reads a name or a glob. `bare` says what a name without wildcards stands for. */
export function parseNames(text: string, bare: "domain" | "name"): NamePattern | undefined {
  const name = parseDomain(text);
  if (name !== undefined) return { kind: bare, text: name };
  if (text === "*") return { kind: "domain", text: "" };
  const domain = text.startsWith("*.") ? parseDomain(text.slice(2)) : undefined;
  if (domain !== undefined) return { kind: "domain", text: domain };
  return /[*?[]/.test(text) ? parseGlob(text) : undefined;
}

/** An international label is converted whole, so it can hold no wildcard. */
export function parseGlob(text: string): NamePattern | undefined {
  if (text.length > LONGEST_GLOB) return undefined;
  const labels = canonicalName(text)
    .split(".")
    .map((label) => (GLOB_LABEL.test(label) ? label : parseDomain(label)));
  const glob = labels.join(".");
  return labels.includes(undefined) || glob.length > LONGEST_GLOB ? undefined : { kind: "glob", text: glob };
}

/** For formats in which `*.example.com` does not cover example.com. */
export function onlyBelow(glob: string): string {
  return glob.startsWith("*.") ? `?${glob}` : glob;
}
