import { createRequire } from "node:module";
import { SettingsError } from "./settings-error.js";
import { numberedLines } from "./text-file.js";
import type { Warnings } from "./warnings.js";
import { quote } from "./wording.js";

// moproxy's dialect of INI. The ini package alone would merge repeated sections, nest dotted ones, cut passwords at
// "#" and lose the line numbers, so sections and keys are found here, and it is given one prepared section at a time.
const ini: typeof import("ini") = createRequire(import.meta.url)("ini");

export interface Entry {
  /** In lower case, its words parted by single spaces however they were joined. */
  readonly key: string;
  readonly value: string;
  readonly line: number;
}

export interface Section {
  /** Undefined for the keys above the first heading. */
  readonly name: string | undefined;
  readonly line: number;
  readonly entries: readonly Entry[];
}

const HEADING = /^\[((?:\\.|[^\\\]])*)\]\s*(?:[;#].*)?$/;
const QUOTED = /^(["'])((?:\\.|(?!\1)[^\\])*)\1(.*)$/;
const COMMENT = /\s[;#]/;
const LONGEST_LINE = 65536;
const ESCAPES: Readonly<Record<string, string>> = { 0: "\0", a: "\x07", b: "\b", n: "\n", r: "\r", t: "\t" };

/** The value of a key that `isCredential` never ends in a comment. No message quotes a value. */
export function parseIni(
  text: string,
  path: string,
  warnings: Warnings,
  isCredential = (_key: string) => false,
): Section[] {
  const sections: Array<Section & { entries: Entry[] }> = [];
  const lines = numberedLines(text);
  for (const [written, line] of lines) {
    const fail = (problem: string): never => {
      throw new SettingsError(`${path}:${line}: ${problem}`);
    };
    const content = written.trim();
    if (content === "" || /^[;#]/.test(content)) continue;
    if (content.length > LONGEST_LINE) fail("the line is too long; check that this is the right file");
    if (content.startsWith("[")) {
      const name = HEADING.exec(content)?.[1] ?? fail('expected a heading such as "[name]" on a line of its own');
      sections.push({ name: resolveEscapes(name).trim(), line, entries: [] });
      continue;
    }
    const separator = content.search(/[=:]/);
    if (separator < 1) fail('expected "key = value", a "[heading]" or a comment that starts with "#"');
    const key = normalKey(content.slice(0, separator));
    const literal = isCredential(key);
    let value = written.slice(written.indexOf(content) + separator + 1);
    while (value.length <= LONGEST_LINE && continues(value, literal)) {
      value = value.slice(0, -1) + (lines.next().value?.[0] ?? "");
    }
    if (value.length > LONGEST_LINE) fail("the value is too long; check that this is the right file");
    if (literal) for (const doubt of doubtsAbout(value)) warnings.add(`${path}:${line}: ${key}: ${doubt}`);
    const prepared = prepare(value, literal) ?? fail('a quote is not closed; close it, or write \\" for a literal one');
    if (sections.length === 0) sections.push({ name: undefined, line, entries: [] });
    sections.at(-1)?.entries.push({ key, value: prepared, line });
  }
  return sections.map((section) => ({ ...section, entries: decode(section.entries) }));
}

export function normalKey(text: string): string {
  return (text.match(/[^\s_-]+/g) ?? []).join(" ").toLowerCase();
}

/** A key as a message may show it. Where the `=` was left out, the start of a password has become part of the key. */
export function quoteKey(key: string): string {
  return quote(key.replace(/(pass(?:word)?).+/, "$1..."));
}

/** A backslash at the end of a line joins the next line to it. */
function continues(value: string, literal: boolean): boolean {
  return value.endsWith("\\") && value.replace(/\\./g, "").endsWith("\\") && (literal || !COMMENT.test(value));
}

function doubtsAbout(credential: string): string[] {
  const unquoted = QUOTED.exec(credential.trim())?.[3] ?? credential.trim();
  const doubts: string[] = [];
  if (COMMENT.test(unquoted)) {
    doubts.push("what looks like a comment is part of the value; give a comment its own line, or quote the value");
  }
  if (credential.replace(/\\([\\;#"'=:nt]|x[\da-f]{4})/gi, "").includes("\\")) {
    doubts.push("a backslash starts an escape and is not kept; write \\\\ for a literal one");
  }
  return doubts;
}

/** Rewrites a value so that ini drops its comment and its padding, and hands back everything else as written. */
function prepare(value: string, literal: boolean): string | undefined {
  if (/^\s*["']/.test(value)) {
    const [, , inside, rest = ""] = QUOTED.exec(value.trim()) ?? [];
    if (inside === undefined) return undefined;
    return JSON.stringify(inside + (literal ? rest : (rest.split(COMMENT)[0] ?? "").trimEnd()));
  }
  return value.replaceAll("\\", "\\\\").replace(literal ? /[;#]/g : /(?<!\s)[;#]/g, "\\$&");
}

function decode(entries: readonly Entry[]): Entry[] {
  const values = ini.parse(entries.map(({ line, value }) => `${line} = ${value}`).join("\n"));
  return entries.map((entry) => ({ ...entry, value: resolveEscapes(String(values[entry.line])) }));
}

function resolveEscapes(text: string): string {
  return text.replace(/\\(x[\da-fA-F]{4}|.)/gu, (_, code: string) =>
    code.length === 5 ? String.fromCharCode(Number.parseInt(code.slice(1), 16)) : (ESCAPES[code] ?? code),
  );
}
