import type { Config } from "../config/config.js";
import { type Layer, type Option, readTable, type Table, type ValuesOf } from "../config/option.js";
import { Warnings } from "../config/warnings.js";

export interface Command {
  /** Its words, as in `policy get`; empty for running the gateway. */
  readonly name: string;
  readonly help: string;
  /** Its own flags, besides the settings. */
  readonly options: Table;
  /** The one of `options` that is written as a word behind the command, not as a flag. */
  readonly operand?: Option;
  readonly operandIsOptional?: true;
  readonly readsSettings: boolean;
  /** It talks to the running gateway, and reads the settings only to choose among several. */
  readonly findsGateway?: true;
  /** `program` is what follows `--`, for the command that takes that. Those that print the table itself have none. */
  run?(flags: Layer, program: readonly string[]): Promise<void>;
}

export function flagsOf({ options, operand }: Command): Option[] {
  return Object.values(options).filter((option) => option !== operand);
}

/** `run` imports what it needs, so that the gateway does not carry the other commands in memory. */
export function command<T extends Table>(
  about: Pick<Command, "name" | "help" | "operand" | "operandIsOptional"> & { readonly options: T },
  run: (load: () => Promise<Config>, own: ValuesOf<T>, flags: Layer, program: readonly string[]) => Promise<void>,
): Command {
  return {
    ...about,
    readsSettings: true,
    run(flags, program) {
      const load = async () => (await import("../config/config.js")).loadConfig(flags, process.env);
      return run(load, readTable<T>(about.options, [flags], new Warnings()), flags, program);
    },
  };
}
