import type { Option } from "../../config/option.js";
import { type Command, flagsOf } from "../command.js";
import { SERVE } from "../commands.js";
import { examplesOf } from "./examples.js";
import {
  COMMAND_GROUPS,
  commandTerm,
  describe,
  FINDING,
  SETTING_GROUPS,
  SOURCES,
  SUMMARY,
  usage,
  valueTerm,
  wrap,
} from "./outline.js";

const WIDTH = 80;
const COMMAND_INDENT = 23;
const OPTION_INDENT = 30;

export function helpText(command: Command): string {
  const parts = command === SERVE ? overview() : aboutCommand(command);
  return `${parts.filter((part) => part !== "").join("\n\n")}\n`;
}

function overview(): string[] {
  const commandRow = (command: Command) => row(commandTerm(command), command.help, COMMAND_INDENT);
  return [
    `Turnout ${SUMMARY}.`,
    "Usage: turnout [OPTIONS] [COMMAND]",
    examples(SERVE),
    ...COMMAND_GROUPS.map(([heading, commands]) => section(heading, commands.map(commandRow))),
    ...SETTING_GROUPS.map(([heading, options]) => section(heading, options.map(optionRow))),
    paragraph(SOURCES),
    '"turnout COMMAND --help" has the options and examples of a command.',
  ];
}

function aboutCommand(command: Command): string[] {
  const { help, operand, readsSettings, findsGateway } = command;
  const settings = readsSettings ? 'It also takes the options in "turnout --help".' : "";
  return [
    paragraph(`${help}.`),
    `Usage: turnout ${usage(command)}`,
    operand ? row(operand.valueName, operand.help, operand.valueName.length + 4) : "",
    section("Options", flagsOf(command).map(optionRow)),
    examples(command),
    paragraph(findsGateway ? FINDING : settings),
  ];
}

function examples(command: Command): string {
  const rows = examplesOf(command).map(([purpose, line]) => `  # ${purpose}\n  ${line}`);
  return section(rows.length === 1 ? "Example" : "Examples", rows);
}

function section(heading: string, rows: readonly string[]): string {
  return rows.length === 0 ? "" : [`${heading}:`, ...rows].join("\n");
}

function paragraph(text: string): string {
  return wrap(text, WIDTH).join("\n");
}

function optionRow(option: Option): string {
  const term = `${option.short ? `-${option.short}, ` : "    "}--${option.flag} ${valueTerm(option)}`;
  return row(term.trimEnd(), describe(option), OPTION_INDENT);
}

/** A term that is too long for its column has a line to itself. */
function row(term: string, text: string, indent: number): string {
  const nextLine = `\n${" ".repeat(indent)}`;
  const start = term.length + 4 > indent ? `  ${term}${nextLine}` : `  ${term}`.padEnd(indent);
  return start + wrap(text, WIDTH - indent).join(nextLine);
}
