import { type HostPattern, parseAddresses, parseNames } from "../host-pattern.js";

/** What an entry says of the hosts that it matches. */
export interface Stance {
  /** `listed` takes the rule's action, and `excepted` none. The others are the entry's own action. */
  readonly verdict: "listed" | "excepted" | "direct" | "proxy" | "reject";
  /** Of a list's entries that match, the highest rank counts, and within a rank the most specific. */
  readonly rank: number;
}

export const LISTED: Stance = { verdict: "listed", rank: 0 };
export const EXCEPTED: Stance = { verdict: "excepted", rank: 1 };
export const REJECTED: Stance = { verdict: "reject", rank: 9 };

export interface Entry {
  readonly pattern: HostPattern;
  /** A constant, since entries are grouped by its identity. */
  readonly stance: Stance;
  readonly port?: number | undefined;
  /** The address is a source's, not a destination's. */
  readonly isSource?: boolean;
  /** It takes the same entry out, wherever that stands. */
  readonly cancels?: boolean;
}

/** Why an entry is left out, in words that follow a count. */
export const SKIPPED = {
  unreadable: "not understood",
  path: "about part of a URL",
  page: "about the content of pages",
  condition: "with a condition that a connection does not show",
  kind: "of a kind that is neither name nor address",
  policy: "with a policy other than DIRECT, PROXY or REJECT",
  side: "about the other end of a connection",
  limit: "beyond what patterns may cost",
} as const;

export type Skip = (typeof SKIPPED)[keyof typeof SKIPPED];

export interface Format {
  /** A line that speaks for this format. */
  readonly mark: RegExp;
  /** `line` is trimmed and not empty. A comment gives nothing. */
  read(line: string, take: (entry: Entry | Skip) => void): void;
}

const MAY_BE_ADDRESS = /^[\d.*?/-]+$|:/;
const COMMENT = /(?:^|\s)(?:[#;!]|\/\/)/;

/**
 * Digits and dots that make no address are a mistake, and never a name. A glob must spell something out, or a row of
 * stars above a heading would match every name.
 */
export function parseHosts(text: string, bare: "domain" | "name"): HostPattern | undefined {
  if (MAY_BE_ADDRESS.test(text)) return parseAddresses(text);
  const pattern = parseNames(text, bare);
  return pattern?.kind === "glob" && !/[a-z\d]/.test(pattern.text.replace(/\[.*?\]/g, "")) ? undefined : pattern;
}

export function entryOf(pattern: HostPattern | undefined, stance = LISTED): Entry | Skip {
  return pattern ? { pattern, stance } : SKIPPED.unreadable;
}

/** A `#` inside a word starts no comment: `example.com##.banner` is not about all of example.com. */
export function withoutComment(line: string): string {
  const start = line.search(COMMENT);
  return start < 0 ? line : line.slice(0, start).trimEnd();
}
