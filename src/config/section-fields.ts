import type { Destination } from "../net/address.js";
import type { Fields, SettingsFile } from "../upstream/protocol.js";
import { type Entry, parseIni, type Section } from "./ini.js";
import { type Given, readItems, readValue } from "./option.js";
import { SettingsError } from "./settings-error.js";
import { readTextFile } from "./text-file.js";
import { boolean, choice, file, integer, server, type Value } from "./values.js";
import type { Warnings } from "./warnings.js";
import { nearest, quote } from "./wording.js";

/** Where a section was written. */
export interface Origin {
  /** What its paths are relative to. */
  readonly directory: string;
  /** An upstream without a tag is known by its address, and not by its port alone as moproxy has it. */
  readonly tagsByAddress?: boolean;
  place(line: number): string;
}

/** The keys of one upstream, from the list or from an option. Of repeated keys the first counts. */
export class SectionFields implements Fields {
  /** Every value and every file's text that has been asked for so far. */
  readonly consulted: Array<string | undefined> = [];
  /** The files that have been read. */
  readonly files: string[] = [];
  readonly section: Section;
  private readonly origin: Origin;
  private readonly warnings: Warnings;

  constructor(section: Section, origin: Origin, warnings: Warnings) {
    this.section = section;
    this.origin = origin;
    this.warnings = warnings;
  }

  address(): Destination {
    return this.value("address", server) ?? this.missing("address", "127.0.0.1:1080");
  }

  text(key: string): string | undefined {
    const text = this.entry(key)?.value;
    this.consulted.push(text);
    return text;
  }

  flag(key: string): boolean {
    return this.value(key, boolean) ?? false;
  }

  integer(key: string, least: number, most: number): number | undefined {
    return this.value(key, integer(least, most));
  }

  choice<const T extends string>(key: string, words: readonly T[]): T | undefined {
    return this.value(key, choice("WORD", words));
  }

  async file(key: string): Promise<SettingsFile | undefined> {
    const path = this.value(key, file);
    if (path === undefined) return undefined;
    const text = await readTextFile(path, `the "${key}" of ${this.place(key)}`);
    this.consulted.push(text);
    this.files.push(path);
    return { path, text, sections: (isSecret) => parseIni(text, path, this.warnings, isSecret) };
  }

  /** Not for credentials: a bad value is quoted. */
  value<T>(key: string, kind: Value<T>): T | undefined {
    const given = this.given(key);
    return given && readValue(kind, given, this.warnings);
  }

  /** Items parted by commas or spaces; none when the key is absent. */
  values<T>(key: string, kind: Value<T>): T[] {
    const given = this.given(key);
    return given ? readItems(kind, given, this.warnings) : [];
  }

  warn(key: string, problem: string): void {
    this.warnings.add(`${this.place(key)}: ${key}: ${problem}`);
  }

  fail(key: string, problem: string): never {
    throw new SettingsError(`${this.place(key)}: ${key}: ${problem}`);
  }

  missing(key: string, example: string): never {
    const { name } = this.section;
    const subject = name ? `upstream ${quote(name)}` : "this upstream";
    const misspelt = this.section.entries.find((entry) => nearest(entry.key, [key]).close);
    const fix = misspelt ? `check the spelling on line ${misspelt.line}` : `add a line such as "${key} = ${example}"`;
    throw new SettingsError(`${this.place(key)}: ${subject} has no ${key}; ${fix}`);
  }

  /** The key's line, or the section's where it is absent. */
  place(key: string): string {
    return this.origin.place(this.entry(key)?.line ?? this.section.line);
  }

  entry(key: string): Entry | undefined {
    return this.section.entries.find((entry) => entry.key === key);
  }

  private given(key: string): Given | undefined {
    const text = this.text(key);
    return text === undefined
      ? undefined
      : { text, place: `${this.place(key)}: ${key}`, directory: this.origin.directory };
  }
}
