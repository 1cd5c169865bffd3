import { parsePort } from "../net/address.js";
import type { Action } from "./action.js";
import { parseAction } from "./action-syntax.js";
import { type HostPattern, parseAddresses, parseNames } from "./host-pattern.js";
import { type PortRange, parsePortRange } from "./index/port-index.js";
import type { ListSpec } from "./lists/spec.js";
import { takeList } from "./lists/syntax.js";
import { RuleError } from "./rule-error.js";

export const NETWORKS = ["tcp", "udp"] as const;
export type Network = (typeof NETWORKS)[number];

export type Filter =
  | { readonly kind: "network"; readonly network: Network }
  | { readonly kind: "listen port"; readonly port: number }
  | { readonly kind: "src ip" | "dst ip" | "dst domain"; readonly pattern: HostPattern }
  | { readonly kind: "src list" | "dst list"; readonly list: ListSpec }
  | { readonly kind: "user"; readonly name: string }
  | { readonly kind: "dst port"; readonly range: PortRange };

export interface Rule {
  /** All must match. They go from specific to general, and `default` has none. */
  readonly filters: readonly Filter[];
  /** A list whose lines have actions of their own needs none. */
  readonly action: Action | undefined;
}

export interface Context {
  /** Of the rule file. */
  readonly folder: string;
  warn(problem: string): void;
}

type Reader = (words: string[], context: Context) => Filter;

const PREFIX = "an address or a network, as in 192.0.2.0/24, 192.0.*.1 or 2001:db8::/32";
const DOMAIN = "a name, as in example.com (which covers the names below it), or a glob, as in img?.example.com";

/** The filters by their keywords, from general to specific. */
const FILTERS = new Map<string, Reader>([
  oneWord("network", '"tcp" or "udp"', networkFilter),
  oneWord("listen port", "a port from 1 to 65535", portFilter),
  oneWord("src ip", PREFIX, (text, context) => ipFilter("src ip", text, context)),
  ["src list", (words, { folder }) => ({ kind: "src list", list: takeList("src", words, folder) })],
  oneWord("user", "a name from --auth-file", userFilter),
  oneWord("dst port", "one port from 1 to 65535, or one range as in 8000-8999", rangeFilter),
  oneWord("dst ip", PREFIX, (text, context) => ipFilter("dst ip", text, context)),
  oneWord("dst domain", DOMAIN, domainFilter),
  ["dst list", (words, { folder }) => ({ kind: "dst list", list: takeList("dst", words, folder) })],
]);
const KINDS = [...FILTERS.keys()];
/** A list takes the place of these. */
const LISTED_KINDS = { "src list": ["src ip"], "dst list": ["dst ip", "dst domain"] };

/** Reads one line, `FILTER [and FILTER]... ACTION`. A blank line or a comment gives undefined. */
export function parseRule(line: string, context: Context): Rule | undefined {
  const words = line.match(/"[^"]*"(?![^\s#])|#.*|[^\s#]+/gs);
  if (words?.at(-1)?.startsWith("#")) words.pop();
  if (!words?.length) return undefined;
  const filters = takeWord(words, "default") ? [] : takeFilters(words, context);
  const needsNone = words.length === 0 && filters.some((filter) => "list" in filter);
  return { filters, action: needsNone ? undefined : parseAction(words) };
}

function oneWord(
  keywords: string,
  expected: string,
  parse: (text: string, context: Context) => Filter | undefined,
): [string, Reader] {
  const read: Reader = (words, context) => {
    const text = words.shift();
    const filter = text === undefined ? undefined : parse(text, context);
    if (!filter) throw new RuleError(`after "${keywords}" expected ${expected}`, text);
    return filter;
  };
  return [keywords, read];
}

function takeWord(words: string[], word: string): boolean {
  const isNext = words[0]?.length === word.length && words[0].toLowerCase() === word;
  if (isNext) words.shift();
  return isNext;
}

function takeFilters(words: string[], context: Context): Filter[] {
  const filters = [takeFilter(words, context)];
  while (takeWord(words, "and")) {
    if (takeWord(words, "default")) throw new RuleError('"default" matches everything, so leave out "and default"');
    const filter = takeFilter(words, context);
    if (filters.some(({ kind }) => kind === filter.kind)) {
      throw new RuleError(`a rule takes one "${filter.kind}"; to match either of two, write a rule for each`);
    }
    filters.push(filter);
    filters.sort((a, b) => KINDS.indexOf(b.kind) - KINDS.indexOf(a.kind));
    refuseRivalsOfLists(filters.map(({ kind }) => kind));
  }
  return filters;
}

function refuseRivalsOfLists(kinds: readonly string[]): void {
  for (const [list, rivals] of Object.entries(LISTED_KINDS)) {
    const rival = kinds.includes(list) && rivals.find((kind) => kinds.includes(kind));
    if (rival) throw new RuleError(`a rule takes "${list}" or "${rival}"; to match either, write a rule for each`);
  }
}

function takeFilter(words: string[], context: Context): Filter {
  const keywords =
    ["user", "network"].find((word) => takeWord(words, word)) ?? `${words.shift() ?? ""} ${words.shift() ?? ""}`.trim();
  const read = FILTERS.get(keywords.toLowerCase());
  if (!read) {
    // Cut short in case this is a file of passwords, named by mistake.
    const found = keywords.replace(/([:=]).+/, "$1...") || undefined;
    throw new RuleError(`expected a filter: ${KINDS.map((name) => `"${name}"`).join(", ")} or "default"`, found);
  }
  return read(words, context);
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

function ipFilter(kind: "src ip" | "dst ip", text: string, context: Context): Filter | undefined {
  // moproxy reads 010.0.0.1 as decimal, where other programs see octal.
  const unpadded = text.includes(":") ? text : text.replace(/\b0+(?=\d)/g, "");
  const pattern = parseAddresses(unpadded);
  const prefix = pattern?.kind === "prefix" ? pattern.prefix : undefined;
  if (prefix?.hadHostBits) context.warn(`${text} has host bits set and is read as ${prefix}`);
  else if (prefix && unpadded !== text) context.warn(`${text} has leading zeros and is read as ${prefix}`);
  return pattern && { kind, pattern };
}

function domainFilter(text: string, context: Context): Filter | undefined {
  const pattern = parseNames(text === "." ? "*" : text, "domain");
  const name = pattern?.text ?? "";
  if (/^\d/.test(name) && parseAddresses(name))
    context.warn(`${name} is an address, not a name; write "dst ip ${name}"`);
  return pattern && { kind: "dst domain", pattern };
}
