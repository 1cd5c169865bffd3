import { SettingsError } from "./settings-error.js";
import { boolean, type Offer, type Value } from "./values.js";
import type { Warnings } from "./warnings.js";
import { quote, withoutCredentials } from "./wording.js";

/** One value as the user wrote it. */
export interface Given {
  readonly text: string;
  /** How a message names it: `--probe`, `TURNOUT_PROBE` or `turnout.ini:3: probe`. */
  readonly place: string;
  /** What a relative path in it is relative to. */
  readonly directory: string;
  readonly onCommandLine?: boolean;
}

/** What one source of settings says, by flag name. */
export type Layer = ReadonlyMap<string, readonly Given[]>;

export interface About {
  /** Without the dashes. It is also the key in a settings file and, in capitals, the end of the variable's name. */
  readonly flag: string;
  readonly short?: string;
  /** Another name that does for `flag` in all three places. */
  readonly alias?: string;
  readonly help: string;
  /** Set where a reload cannot change it. */
  readonly needsRestart?: true;
}

export interface Option<T = unknown> extends About {
  readonly kind: "switch" | "single" | "list";
  readonly valueName: string;
  readonly offer?: Offer | undefined;
  /** As the user would write it. */
  readonly default?: string;
  read(given: readonly Given[], warnings: Warnings): T;
}

export type Table = Readonly<Record<string, Option>>;
export type ValuesOf<T extends Table> = { readonly [Name in keyof T]: ReturnType<T[Name]["read"]> };

export function namesOf({ flag, alias }: About): string[] {
  return alias ? [flag, alias] : [flag];
}

/** Off unless given, or on by `default`. */
export function toggle(about: About & { readonly default?: "true" }): Option<boolean> {
  return { ...single(boolean, { default: "false", ...about }), kind: "switch" };
}

/** Of several values the last counts. */
export function optional<T>(value: Value<T>, about: About): Option<T | undefined> {
  const read = (given: readonly Given[], warnings: Warnings) =>
    given.map((one) => readValue(value, one, warnings)).at(-1);
  return { ...about, kind: "single", valueName: value.name, offer: value.offer, read };
}

export function required<T>(value: Value<T>, about: About): Option<T> {
  const option = optional(value, about);
  const nothing: Given = { text: "", place: about.flag, directory: ".", onCommandLine: true };
  return { ...option, read: (given, warnings) => option.read(given, warnings) ?? readValue(value, nothing, warnings) };
}

export function single<T>(value: Value<T>, about: About & { readonly default: string }): Option<T> {
  const option = optional(value, about);
  const fallback: Given = { text: about.default, place: `the default of --${about.flag}`, directory: "." };
  return { ...option, read: (given, warnings) => option.read(given, warnings) ?? readValue(value, fallback, warnings) };
}

/** Takes repeats, and items parted by commas or spaces. An item may stand for many, as a range does. */
export function list<T>(value: Value<T | T[]>, about: About): Option<readonly T[]> {
  const read = (given: readonly Given[], warnings: Warnings) => [
    ...new Set(given.flatMap((one) => readItems(value, one, warnings))),
  ];
  return { ...about, kind: "list", valueName: value.name, offer: value.offer, read };
}

export function readItems<T>(value: Value<T | T[]>, given: Given, warnings: Warnings): T[] {
  // Left whole when it seems to hold a password, so that no piece of that is quoted.
  const items = withoutCredentials(given.text) === given.text ? (given.text.match(/[^\s,]+/g) ?? []) : [];
  return (items.length > 0 ? items : [given.text]).flatMap((text) => readValue(value, { ...given, text }, warnings));
}

export function readValue<T>(value: Value<T>, given: Given, warnings: Warnings): T {
  const warn = (problem: string) => warnings.add(`${given.place}: ${problem}`);
  const parsed = value.parse(given.text.trim(), { directory: given.directory, warn });
  if (parsed !== undefined) return parsed;
  const found = given.text.trim() === "" ? "the value is missing" : `${quote(given.text)} is not valid`;
  throw new SettingsError(`${given.place}: ${found}; expected ${value.expected}`, { usage: given.onCommandLine });
}

/** Each option takes its value from the first layer that has it. */
export function readTable<T extends Table>(table: T, layers: readonly Layer[], warnings: Warnings): ValuesOf<T> {
  const values = Object.entries(table).map(([name, option]) => {
    const given = layers.find((layer) => layer.has(option.flag))?.get(option.flag) ?? [];
    return [name, option.read(given, warnings)];
  });
  return Object.freeze(Object.fromEntries(values)) as ValuesOf<T>;
}
