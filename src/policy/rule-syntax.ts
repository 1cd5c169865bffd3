import { canonicalName, isHostName, parsePort } from "../net/address.js";
import { Ip, Prefix } from "../net/ip.js";
import type { Action } from "./action.js";

export type Filter =
  | { readonly kind: "default" }
  | { readonly kind: "listen port"; readonly port: number }
  | { readonly kind: "dst ip"; readonly prefix: Prefix }
  /** The root, which every name is below, is the empty name. */
  | { readonly kind: "dst domain"; readonly name: string };

export interface Rule {
  readonly filter: Filter;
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

/** The filters that take a value, by their two keywords. */
const FILTERS = new Map<string, { expected: string; parse(text: string, warn: Warn): Filter | undefined }>([
  ["listen port", { expected: "a port from 1 to 65535", parse: portFilter }],
  ["dst ip", { expected: "an address or a network, as in 192.0.2.0/24 or 2001:db8::/32", parse: ipFilter }],
  ["dst domain", { expected: "a name, as in example.com (which covers the names below it)", parse: domainFilter }],
]);

/** Reads one line, `FILTER ACTION`. A blank line or a comment gives undefined. */
export function parseRule(line: string, warn: Warn): Rule | undefined {
  const comment = line.indexOf("#");
  const words = (comment < 0 ? line : line.slice(0, comment)).match(/\S+/g);
  if (!words) return undefined;
  const filter = takeFilter(words, warn);
  return { filter, action: parseAction(words) };
}

/** A name in the form that clients send: ASCII, lower case, no trailing dot. */
export function parseDomain(text: string): string | undefined {
  if (isHostName(text)) return canonicalName(text);
  // The conversion is made for URLs: it would drop a path and decode "%41".
  if (!/^[\w.\P{ASCII}-]+$/u.test(text)) return undefined;
  const ascii = process.getBuiltinModule("node:url").domainToASCII(text);
  return isHostName(ascii) ? canonicalName(ascii) : undefined;
}

function takeFilter(words: string[], warn: Warn): Filter {
  if (words[0]?.toLowerCase() === "default") {
    words.shift();
    return { kind: "default" };
  }
  const [first, second = "", text] = words.splice(0, 3);
  const keywords = `${first} ${second}`.trim();
  const kind = FILTERS.get(keywords.toLowerCase());
  if (!kind) {
    // Cut short in case this is a file of passwords, named by mistake.
    const known = [...FILTERS.keys()].map((name) => `"${name}"`).join(", ");
    throw new RuleError(`expected a filter: ${known} or "default"`, keywords.replace(/([:=]).+/, "$1..."));
  }
  const filter = text === undefined ? undefined : kind.parse(text, warn);
  if (!filter) throw new RuleError(`after "${keywords.toLowerCase()}" expected ${kind.expected}`, text);
  return filter;
}

function portFilter(text: string): Filter | undefined {
  const port = parsePort(text);
  return port === undefined ? undefined : { kind: "listen port", port };
}

function ipFilter(text: string, warn: Warn): Filter | undefined {
  // moproxy reads 010.0.0.1 as decimal, where other programs see octal.
  const unpadded = text.includes(":") ? text : text.replace(/\b0+(?=\d)/g, "");
  const prefix = Prefix.parse(unpadded);
  if (prefix?.hadHostBits) warn(`${text} has host bits set and is read as ${prefix}`);
  else if (prefix && unpadded !== text) warn(`${text} has leading zeros and is read as ${prefix}`);
  return prefix && { kind: "dst ip", prefix };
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
