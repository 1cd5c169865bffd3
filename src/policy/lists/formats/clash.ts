import { type HostPattern, onlyBelow, parseAddresses, parseDomain, parseGlob, parseNames } from "../../host-pattern.js";
import {
  type Entry,
  entryOf,
  type Format,
  LISTED,
  parseHosts,
  SKIPPED,
  type Skip,
  type Stance,
  withoutComment,
} from "../entry.js";

const RULE = /^([A-Z][A-Z\d-]+)\s*,\s*(.*)$/;
const HEAD = /^(?:payload|rules)\s*:\s*(?:\[(.*)\])?$|^---$/;
const LONGEST_RULE = 4096;
const FLOW_ITEM = /'[^']*'|"[^"]*"|[^,\s]+/g;
/** A comma in a regular expression, as in `a{1,2}`, has some of its syntax after it. */
const AFTER_EXPRESSION = /,(?=[^\\{}()[\]$|*+?]*$)/;
const FLAGS = new Set(["", "no-resolve", "src", "extended-matching", "pre-matching", "force-remote-dns"]);
/** Lines that were cut from a profile keep their policy. What a user's own group stands for cannot be known. */
const POLICIES = new Map<string, Stance>([
  ["DIRECT", { verdict: "direct", rank: LISTED.rank }],
  ["PROXY", { verdict: "proxy", rank: LISTED.rank }],
  ["REJECT", { verdict: "reject", rank: LISTED.rank }],
]);

const RULE_KINDS = new Map<string, (value: string) => HostPattern | undefined>([
  ["DOMAIN", (value) => parseHosts(value, "name")],
  ["DOMAIN-SUFFIX", (value) => parseHosts(value, "domain")],
  ["DOMAIN-KEYWORD", (value) => (/^[\w.-]+$/.test(value) ? parseGlob(onlyBelow(`*${value}*`)) : undefined)],
  ["DOMAIN-WILDCARD", (value) => parseNames(onlyBelow(value), "name")],
  ["DOMAIN-REGEX", (text) => (text === "" ? undefined : { kind: "regex", text })],
  ["IP-CIDR", parseAddresses],
  ["IP-CIDR6", parseAddresses],
  ["SRC-IP-CIDR", parseAddresses],
]);

/** Rule providers of the behaviours domain, ipcidr and classical, as YAML or as text. Surge's rule sets are the same. */
export const clash: Format = {
  mark: /^payload\s*:|^(?:-\s*)?['"]?(?:\+\.|(?:DOMAIN|(?:SRC-)?IP-CIDR)[A-Z6-]*\s*,)|^-\s+['"]/,
  read(line, take) {
    const text = withoutComment(line);
    if (text === "") return;
    const head = HEAD.exec(text);
    const items = head ? (head[1]?.match(FLOW_ITEM) ?? []) : [text.replace(/^-\s+/, "")];
    for (const item of items) take(readItem(unquoted(item)));
  },
};

function unquoted(item: string): string {
  if (item.length < 2 || item[0] !== item.at(-1)) return item;
  if (item[0] === "'") return item.slice(1, -1);
  return item[0] === '"' ? item.slice(1, -1).replaceAll("\\\\", "\\") : item;
}

function readItem(item: string): Entry | Skip {
  const [, kind, rest = ""] = RULE.exec(item) ?? [];
  if (kind === undefined) return entryOf(readWildcards(item));
  const parse = RULE_KINDS.get(kind);
  if (!parse) return SKIPPED.kind;
  const comma = kind === "DOMAIN-REGEX" ? AFTER_EXPRESSION : ",";
  if (rest.length > LONGEST_RULE) return SKIPPED.limit;
  const [value = "", ...parameters] = rest.split(comma).map((part) => part.trim());
  const policy = parameters.find((parameter) => !FLAGS.has(parameter.toLowerCase()));
  const stance = policy === undefined ? LISTED : POLICIES.get(policy.toUpperCase().replace(/^REJECT-.*/, "REJECT"));
  if (!stance) return SKIPPED.policy;
  const entry = entryOf(parse(value), stance);
  if (typeof entry === "string" || !kind.includes("IP-CIDR")) return entry;
  return { ...entry, isSource: kind.startsWith("SRC-") || parameters.includes("src") };
}

/** `+.a` is a and all below it, `.a` only what is below, and `*` exactly one label. */
function readWildcards(item: string): HostPattern | undefined {
  const [, start, rest = ""] = /^(\+?\.)?(.*)$/.exec(item) ?? [];
  if (!rest.includes("*") && start !== ".") return parseHosts(rest, start ? "domain" : "name");
  const labels = rest.split(".").map((label) => (label === "*" ? "+" : parseDomain(label)));
  if (labels.includes(undefined) || rest.length > 250) return undefined;
  const before = start === undefined ? "" : start === "." ? "?*." : "*.";
  return { kind: "glob", text: before + labels.join(".") };
}
