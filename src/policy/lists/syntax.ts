import { resolve } from "node:path";
import { RuleError } from "../rule-error.js";
import { FORMAT_NAMES, type FormatName, type ListSpec } from "./spec.js";

const UNIT_MS: Readonly<Record<string, number>> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const LONGEST_INTERVAL_MS = 365 * 86_400_000;
const OPTIONS = ["format", "via", "every"];
const OTHER_NAMES: Readonly<Record<string, FormatName>> = { domains: "plain", cidr: "plain", gfwlist: "autoproxy" };

/** Takes `FILE|URL [format NAME] [via TAG] [every TIME]` from the front of `words`. A path starts from `folder`. */
export function takeList(side: ListSpec["side"], words: string[], folder: string): ListSpec {
  const written = unquoted(words.shift() ?? "");
  if (written === "") throw new RuleError(`after "${side} list" expected a file or a URL`);
  const given = new Map<string, string>();
  for (let option = words[0]?.toLowerCase() ?? ""; OPTIONS.includes(option); option = words[0]?.toLowerCase() ?? "") {
    const [, value] = words.splice(0, 2);
    if (value === undefined || given.has(option)) throw new RuleError(`expected "${option}" once, with a value`);
    given.set(option, unquoted(value));
  }
  const url = parseUrl(written);
  if (!url && (given.has("via") || given.has("every"))) {
    throw new RuleError('"via" and "every" are for a URL; a file is read again at each reload, and with --watch');
  }
  const source = url?.href ?? resolve(folder, written);
  // A copy, because pieces of the file's text would keep all of it in memory.
  return structuredClone({
    side,
    source,
    isUrl: url !== undefined,
    shown: url ? url.origin + url.pathname : source,
    format: parseFormat(given.get("format")),
    via: given.get("via"),
    everyMs: parseInterval(given.get("every")),
  });
}

function unquoted(word: string): string {
  return /^".*"$/.test(word) ? word.slice(1, -1) : word;
}

/** A mistyped URL is neither repeated nor taken for a path, since there is no telling where its secrets are. */
function parseUrl(text: string): URL | undefined {
  if (!/:\/\/|^https?:|\?\w+=|^[^/:]*:[^/]*@/i.test(text)) return undefined;
  if (/^https?:\/\//i.test(text) && URL.canParse(text)) return new URL(text);
  throw new RuleError(
    'expected a path, or a URL that starts with https:// or http://; in a password, write "#/?" as %23%2F%3F',
  );
}

function parseFormat(text: string | undefined): FormatName | undefined {
  if (text === undefined) return undefined;
  const lower = text.toLowerCase();
  const name = Object.hasOwn(OTHER_NAMES, lower) ? OTHER_NAMES[lower] : FORMAT_NAMES.find((known) => known === lower);
  if (name) return name;
  throw new RuleError(`after "format" expected one of ${FORMAT_NAMES.join(", ")}`, text);
}

function parseInterval(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  const [, count, unit = ""] = /^(\d+(?:\.\d+)?)([smhd])$/.exec(text.toLowerCase()) ?? [];
  const ms = Number(count) * (UNIT_MS[unit] ?? 0);
  if (ms > 0 && ms <= LONGEST_INTERVAL_MS) return ms;
  throw new RuleError('after "every" expected a time of up to a year, as in 30m, 12h or 7d', text);
}
