import type { Option } from "../config/option.js";
import { OPTION_GROUPS, OPTIONS } from "../config/options.js";
import { HELP, VERSION } from "./arguments.js";
import { COMMANDS, type Command, flagsOf, RUN, SERVE } from "./commands.js";

const WIDTH = 100;
const INDENT = 34;

const OPENING = `Turnout sends each connection through the best of many upstream proxies.

Usage: turnout [OPTIONS] [COMMAND]

  turnout --port 2080 --socks5 2001,2002
  turnout --config /etc/turnout/turnout.ini check`;

const CLOSING = `Each option is also a variable and a key in the --config file: --max-wait 2 is TURNOUT_MAX_WAIT=2
and "max-wait = 2". Flags win, then variables. Lists take commas, spaces and repeats.
--no-NAME turns a switch off.`;

export function helpText(command: Command): string {
  const parts = command === SERVE ? overview() : aboutCommand(command);
  return `${parts.filter((part) => part !== "").join("\n\n")}\n`;
}

function overview(): string[] {
  const commands = COMMANDS.map((command) => row(usage(command), command.help));
  const groups = Object.entries(OPTION_GROUPS).map(([heading, table]) => {
    const options = Object.values(table);
    return section(heading, (options.includes(OPTIONS.config) ? [...options, HELP, VERSION] : options).map(optionRow));
  });
  return [OPENING, section("Commands", commands), ...groups, CLOSING];
}

function usage({ name, operand }: Command): string {
  return operand ? `${name} ${operand.valueName}` : name;
}

function aboutCommand(command: Command): string[] {
  const { help, operand, readsSettings } = command;
  return [
    `${help}.`,
    `Usage: turnout ${usage(command)}${readsSettings ? " [OPTIONS]" : ""}${command === RUN ? " -- COMMAND" : ""}`,
    operand ? row(operand.valueName, operand.help) : "",
    section("Options", flagsOf(command).map(optionRow)),
    readsSettings ? 'It also takes the options in "turnout --help".' : "",
  ];
}

function section(heading: string, rows: readonly string[]): string {
  return rows.length === 0 ? "" : [`${heading}:`, ...rows].join("\n");
}

function optionRow({ flag, alias, short, kind, valueName, help: about, default: fallback }: Option): string {
  const help = alias ? `${about} (also --${alias})` : about;
  const names = `${short ? `-${short}, ` : "    "}--${flag}`;
  if (kind === "switch") return row(names, help);
  const text = fallback === undefined ? help : `${help} [default: ${fallback}]`;
  return row(`${names} ${valueName}${kind === "list" ? ",..." : ""}`, text);
}

function row(term: string, text: string): string {
  const lines = text.match(new RegExp(`\\S.{0,${WIDTH - INDENT - 3}}(?<!\\[default:)(?= |$)|\\S+`, "g")) ?? [];
  return `  ${`${term} `.padEnd(INDENT)}${lines.join(`\n  ${" ".repeat(INDENT)}`)}`;
}
