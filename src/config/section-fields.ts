import { dirname } from "node:path";
import type { Destination } from "../net/address.js";
import type { Fields } from "../upstream/protocol.js";
import type { Entry, Section } from "./ini.js";
import { type Given, readItems, readValue } from "./option.js";
import { SettingsError } from "./settings-error.js";
import { boolean, server, type Value } from "./values.js";
import type { Warnings } from "./warnings.js";
import { nearest, quote } from "./wording.js";

/** The keys of one section of the upstream list. Of repeated keys the first counts. */
export class SectionFields implements Fields {
  private readonly section: Section;
  private readonly path: string;
  private readonly warnings: Warnings;

  constructor(section: Section, path: string, warnings: Warnings) {
    this.section = section;
    this.path = path;
    this.warnings = warnings;
  }

  address(): Destination {
    return this.value("address", server) ?? this.missing("address", "127.0.0.1:1080");
  }

  text(key: string): string | undefined {
    return this.entry(key)?.value;
  }

  flag(key: string): boolean {
    return this.value(key, boolean) ?? false;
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
    return `${this.path}:${this.entry(key)?.line ?? this.section.line}`;
  }

  entry(key: string): Entry | undefined {
    return this.section.entries.find((entry) => entry.key === key);
  }

  private given(key: string): Given | undefined {
    const text = this.text(key);
    return text === undefined
      ? undefined
      : { text, place: `${this.place(key)}: ${key}`, directory: dirname(this.path) };
  }
}
