import { canonicalName, isHostName, parsePort } from "../net/address.js";
import { Ip, Prefix } from "../net/ip.js";
import type { Action } from "./action.js";
import { type PortRange, parsePortRange } from "./port-index.js";

export const NETWORKS = ["tcp", "udp"] as const;
export type Network = (typeof NETWORKS)[number];

export type Filter =
  | { readonly kind: "network"; readonly network: Network }
  | { readonly kind: "listen port"; readonly port: number }
  | { readonly kind: "src ip" | "dst ip"; readonly prefix: Prefix }
  | { readonly kind: "user"; readonly name: string }
  | { readonly kind: "dst port"; readonly range: PortRange }
  /** The root, which every name is below, is the empty name. */
  | { readonly kind: "dst domain"; readonly name: string };

export interface Rule {
  /** All must match. They go from specific to general, and `default` has none. */
  readonly filters: readonly Filter[];
  readonly action: Action;
}

/** The message says what is expected. `found` is the user's text, not yet safe to print. */
export class RuleError extends Error {
  readonly found: string | undefined;

  constructor(message: string, found?: string) {
    super(message);
    this.found = found;
  }
}

type Warn = (problem: string) => void;

/** The pattern of a capability's name, for a Unicode regular expression. */
export const CAPABILITY = "[\\p{Alphabetic}\\p{N}_-]+";
const WHOLE_CAPABILITY = new RegExp(`^${CAPABILITY}$`, "u");
const ACTION = /^(require|direct|reject)(!*)$/;
const HIGHEST_PRIORITY = 5;
const PREFIX = "an address or a network, as in 192.0.2.0/24 or 2001:db8::/32";

/** The filters that take a value, by their keywords, from general to specific. */
const FILTERS = new Map<string, { expected: string; parse(text: string, warn: Warn): Filter | undefined }>([
  ["network", { expected: '"tcp" or "udp"', parse: networkFilter }],
  ["listen port", { expected: "a port from 1 to 65535", parse: portFilter }],
  ["src ip", { expected: PREFIX, parse: (text, warn) => ipFilter("src ip", text, warn) }],
  ["user", { expected: "a name from --auth-file", parse: userFilter }],
  ["dst port", { expected: "one port from 1 to 65535, or one range as in 8000-8999", parse: rangeFilter }],
  ["dst ip", { expected: PREFIX, parse: (text, warn) => ipFilter("dst ip", text, warn) }],
  ["dst domain", { expected: "a name, as in example.com (which covers the names below it)", parse: domainFilter }],
]);
const KINDS = [...FILTERS.keys()];

/** Reads one line, `FILTER [and FILTER]... ACTION`. A blank line or a comment gives undefined. */
export function parseRule(line: string, warn: Warn): Rule | undefined {
  const comment = line.indexOf("#");
  const words = (comment < 0 ? line : line.slice(0, comment)).match(/\S+/g);
  if (!words) return undefined;
  const filters = takeWord(words, "default") ? [] : takeFilters(words, warn);
  return { filters, action: parseAction(words) };
}

/** A name in the form that clients send: ASCII, lower case, no trailing dot. */
export function parseDomain(text: string): string | undefined {
  if (isHostName(text)) return canonicalName(text);
  // The conversion is made for URLs: it would drop a path and decode "%41".
  if (!/^[\w.\P{ASCII}-]+$/u.test(text)) return undefined;
  const ascii = process.getBuiltinModule("node:url").domainToASCII(text);
  return isHostName(ascii) ? canonicalName(ascii) : undefined;
}

function takeWord(words: string[], word: string): boolean {
  const isNext = words[0]?.length === word.length && words[0].toLowerCase() === word;
  if (isNext) words.shift();
  return isNext;
}

function takeFilters(words: string[], warn: Warn): Filter[] {
  const filters = [takeFilter(words, warn)];
  while (takeWord(words, "and")) {
    if (takeWord(words, "default")) throw new RuleError('"default" matches everything, so leave out "and default"');
    const filter = takeFilter(words, warn);
    if (filters.some(({ kind }) => kind === filter.kind)) {
      throw new RuleError(`a rule takes one "${filter.kind}"; to match either of two, write a rule for each`);
    }
    filters.push(filter);
    filters.sort((a, b) => KINDS.indexOf(b.kind) - KINDS.indexOf(a.kind));
  }
  return filters;
}

function takeFilter(words: string[], warn: Warn): Filter {
  const keywords =
    ["user", "network"].find((word) => takeWord(words, word)) ?? `${words.shift() ?? ""} ${words.shift() ?? ""}`.trim();
  const kind = FILTERS.get(keywords.toLowerCase());
  if (!kind) {
    // Cut short in case this is a file of passwords, named by mistake.
    const found = keywords.replace(/([:=]).+/, "$1...") || undefined;
    throw new RuleError(`expected a filter: ${KINDS.map((name) => `"${name}"`).join(", ")} or "default"`, found);
  }
  const text = words.shift();
  const filter = text === undefined ? undefined : kind.parse(text, warn);
  if (!filter) throw new RuleError(`after "${keywords.toLowerCase()}" expected ${kind.expected}`, text);
  return filter;
}

function networkFilter(text: string): Filter | undefined {
  const network = NETWORKS.find((name) => name === text.toLowerCase());
  return network && { kind: "network", network };
}

function portFilter(text: string): Filter | undefined {
  const port = parsePort(text);
  return port === undefined ? undefined : { kind: "listen port", port };
}

function rangeFilter(text: string): Filter | undefined {
  const range = parsePortRange(text);
  return range && { kind: "dst port", range };
}

function userFilter(text: string): Filter {
  if (text.includes(":")) throw new RuleError('after "user" expected a name without its password');
  // A copy, because a name cut from the file's text would keep all of it in memory.
  return { kind: "user", name: structuredClone(text) };
}

function ipFilter(kind: "src ip" | "dst ip", text: string, warn: Warn): Filter | undefined {
  // moproxy reads 010.0.0.1 as decimal, where other programs see octal.
  const unpadded = text.includes(":") ? text : text.replace(/\b0+(?=\d)/g, "");
  const prefix = Prefix.parse(unpadded);
  if (prefix?.hadHostBits) warn(`${text} has host bits set and is read as ${prefix}`);
  else if (prefix && unpadded !== text) warn(`${text} has leading zeros and is read as ${prefix}`);
  return prefix && { kind, prefix };
}

function domainFilter(text: string, warn: Warn): Filter | undefined {
  const name = text === "." ? "" : parseDomain(text);
  if (name && Ip.parse(name)) warn(`${name} is an address, not a name; write "dst ip ${name}"`);
  return name === undefined ? undefined : { kind: "dst domain", name };
}

function parseAction([keyword, ...rest]: readonly string[]): Action {
  const [, kind, marks = ""] = ACTION.exec(keyword?.toLowerCase() ?? "") ?? [];
  const priority = marks.length;
  if (priority > HIGHEST_PRIORITY) throw new RuleError(`expected at most ${HIGHEST_PRIORITY} "!"`, keyword);
  if (kind === "require") return { kind, priority, groups: [parseAlternatives(rest)] };
  if (kind !== "direct" && kind !== "reject") {
    throw new RuleError('after the filter expected an action: "require NAME", "direct" or "reject"', keyword);
  }
  if (rest.length > 0) throw new RuleError(`expected the end of the line or a "#" comment after "${keyword}"`, rest[0]);
  return { kind, priority };
}

function parseAlternatives(words: readonly string[]): string[] {
  const names: string[] = [];
  for (let index = 0; ; index += 2) {
    const [name, joint] = [words[index], words[index + 1]];
    if (name === undefined || !WHOLE_CAPABILITY.test(name)) {
      const after = index === 0 ? "require" : "or";
      throw new RuleError(`after "${after}" expected a capability, made of letters, digits, "-" and "_"`, name);
    }
    names.push(name);
    if (joint === undefined) return names.sort();
    if (joint.toLowerCase() !== "or") {
      throw new RuleError('expected "or"; to require two capabilities, write the rule twice with one in each', joint);
    }
  }
}
