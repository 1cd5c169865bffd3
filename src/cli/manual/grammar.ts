// The command line as the completion scripts see it. Each finds the command among the words so far, skipping the
// values of flags, and then offers what may stand in that place.
import { namesOf, type Option } from "../../config/option.js";
import { OPTIONS } from "../../config/options.js";
import type { Offer } from "../../config/values.js";
import { HELP, VERSION } from "../arguments.js";
import { flagsOf } from "../command.js";
import { COMMANDS, SERVE } from "../commands.js";
import { CHOOSERS } from "./outline.js";

export interface Place {
  /** The command's words so far. */
  readonly name: string;
  /** Besides `SETTINGS`, which are offered only `withSettings`. */
  readonly flags: readonly Option[];
  readonly withSettings: boolean;
  /** The words that carry the command on. */
  readonly next: ReadonlyArray<readonly [word: string, help: string]>;
  readonly operand: Offer | undefined;
}

export const SETTINGS: readonly Option[] = Object.values(OPTIONS);

const beginnings = COMMANDS.flatMap(({ name }) =>
  name.split(" ").map((_, last, words) => words.slice(0, last + 1).join(" ")),
);

export const PLACES: readonly Place[] = [...new Set(["", ...beginnings])].map((name) => {
  const command = COMMANDS.find((each) => each.name === name) ?? SERVE;
  const start = name === "" ? "" : `${name} `;
  const longer = COMMANDS.filter((each) => each.name.startsWith(start));
  return {
    name,
    flags: [...flagsOf(command), ...(command.findsGateway ? CHOOSERS : []), HELP, ...(name === "" ? [VERSION] : [])],
    withSettings: command.readsSettings && !command.findsGateway,
    next: [...new Map(longer.map((each) => [each.name.slice(start.length).split(" ")[0] ?? "", each.help]))],
    operand: command.operand?.offer,
  };
});

/** The names of the places behind the first. */
export const COMMAND_NAMES = PLACES.slice(1).map(({ name }) => name);

/** Each flag that takes a value, once. */
export const VALUED: readonly Option[] = [...SETTINGS, ...COMMANDS.flatMap(flagsOf)].filter(
  (option, index, all) => option.kind !== "switch" && all.findIndex(({ flag }) => flag === option.flag) === index,
);

export function spellings(option: Option): string[] {
  return [...namesOf(option).map((name) => `--${name}`), ...(option.short ? [`-${option.short}`] : [])];
}

/** A switch that is on by default is offered as the flag that turns it off, too. */
export function longFlags(options: readonly Option[]): Array<readonly [flag: string, help: string]> {
  return options.flatMap(({ flag, help, kind, default: fallback }) =>
    (kind === "switch" && fallback === "true" ? [flag, `no-${flag}`] : [flag]).map(
      (name) => [`--${name}`, help] as const,
    ),
  );
}

/** One word, for bash, zsh and fish alike. */
export function quoted(text: string): string {
  return `'${text.replace(/['\\]/g, "'\\$&'")}'`;
}
