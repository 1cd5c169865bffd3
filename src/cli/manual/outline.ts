// What the help, the manual page and the completion scripts all say, taken from the tables of options and commands.
import type { Option } from "../../config/option.js";
import { OPTION_GROUPS, OPTIONS } from "../../config/options.js";
import { HELP, VERSION } from "../arguments.js";
import { type Command, flagsOf } from "../command.js";
import { COMMANDS, RUN } from "../commands.js";

export const SUMMARY = "sends each connection through the best of many upstream proxies";

export const SOURCES =
  "Each option is also a variable and a key in the --config file: --max-wait 2 is TURNOUT_MAX_WAIT=2 and " +
  '"max-wait = 2". Flags win, then variables. Lists take commas, spaces and repeats. --no-NAME turns a switch off.';

export const FINDING =
  "The gateway is found by itself, and takes commands from root and from its own user. " +
  "Among several, --port and then --host choose; both can also come from --config or the environment.";

/** The settings by which a command chooses among running gateways. */
export const CHOOSERS: readonly Option[] = [OPTIONS.port, OPTIONS.host, OPTIONS.config];

export const COMMAND_GROUPS: ReadonlyArray<readonly [heading: string, commands: readonly Command[]]> = [
  ["Commands for the running gateway", COMMANDS.filter(({ findsGateway }) => findsGateway)],
  ["Other commands", COMMANDS.filter(({ findsGateway }) => !findsGateway)],
];

export const SETTING_GROUPS = Object.entries(OPTION_GROUPS).map(([heading, table]): [string, Option[]] => {
  const options = Object.values(table);
  return [heading, options.includes(OPTIONS.config) ? [...options, HELP, VERSION] : options];
});

/** `explain HOST[:PORT]`, `probe [TAG]`. */
export function commandTerm({ name, operand, operandIsOptional }: Command): string {
  if (!operand) return name;
  return `${name} ${operandIsOptional ? `[${operand.valueName}]` : operand.valueName}`;
}

export function usage(command: Command): string {
  const hasOptions = command.readsSettings || flagsOf(command).length > 0;
  return `${commandTerm(command)}${hasOptions ? " [OPTIONS]" : ""}${command === RUN ? " -- COMMAND" : ""}`;
}

/** Empty for a switch. */
export function valueTerm({ kind, valueName }: Option): string {
  return kind === "switch" ? "" : `${valueName}${kind === "list" ? ",..." : ""}`;
}

export function describe({ alias, kind, help, default: fallback }: Option): string {
  const text = alias ? `${help} (also --${alias})` : help;
  return kind === "switch" || fallback === undefined ? text : `${text} [default: ${fallback}]`;
}

export function wrap(text: string, width: number): string[] {
  return text.match(new RegExp(`\\S.{0,${width - 1}}(?<!\\[default:)(?= |$)|\\S+`, "g")) ?? [];
}
