import type { Option } from "../../config/option.js";
import { VERSION } from "../../observe/version.js";
import { type Command, flagsOf } from "../command.js";
import { SERVE } from "../commands.js";
import { examplesOf } from "./examples.js";
import {
  COMMAND_GROUPS,
  describe,
  FINDING,
  SETTING_GROUPS,
  SOURCES,
  SUMMARY,
  usage,
  valueTerm,
  wrap,
} from "./outline.js";

/** Of the source's lines, with room for their escapes. */
const WIDTH = 60;

const DESCRIPTION =
  "Without a command, turnout runs the gateway. It takes connections that the firewall redirects to it, and those of " +
  "SOCKS and HTTP proxy clients. It probes its upstreams, sends each connection through the best one that the rules " +
  "allow, and tries the next if that one is slow or fails. Options may stand before or after a command.";

const ENVIRONMENT = {
  "TURNOUT_*": "The options, in capitals and with _ for -",
  NO_COLOR: "Unless it is empty, nothing is coloured",
};
const SIGNALS = {
  SIGHUP: "Opens the log files anew and reads every file again. If one is wrong, the old settings stay in force",
  "SIGTERM, SIGINT": "Stops listening, and gives open connections --drain seconds. A second one ends the wait",
};
const STATUSES = {
  0: "Success, with or without warnings",
  1: "A mistake in the settings or on the host, or the command failed",
  2: "A mistake on the command line",
  3: "No gateway is running, for a command that needs one",
  4: 'The gateway has no usable upstream, for "turnout status"',
};

export function manPage(): string {
  const lines = [
    `.TH TURNOUT 1 ${date()} "Turnout ${VERSION}" "User Commands"`,
    // A flag that is hyphenated cannot be searched for or copied.
    ...[".nh", ".ad l"],
    ...[".SH NAME", `turnout \\- ${SUMMARY}`],
    ...[".SH SYNOPSIS", "\\fBturnout\\fR [\\fIOPTIONS\\fR] [\\fICOMMAND\\fR]"],
    ...[".SH DESCRIPTION", ...text(DESCRIPTION)],
    ...COMMAND_GROUPS.flatMap(([heading, commands]) =>
      commands.length === 0
        ? []
        : [
            `.SH ${heading.toUpperCase()}`,
            ...(commands[0]?.findsGateway ? text(FINDING) : []),
            ...commands.flatMap(aboutCommand),
          ],
    ),
    ...[".SH OPTIONS", ...text(SOURCES)],
    ...SETTING_GROUPS.flatMap(([heading, options]) => [`.SS ${heading}`, ...options.flatMap(aboutOption)]),
    ...[".SH SIGNALS", ...definitions(SIGNALS)],
    ...[".SH ENVIRONMENT", ...definitions(ENVIRONMENT)],
    ...[".SH EXIT STATUS", ...definitions(STATUSES)],
    ...[".SH EXAMPLES", ...examples(SERVE).slice(1)],
    ...[
      ".SH SEE ALSO",
      ...text("The pages in Turnout's docs folder describe upstreams, rules, the firewall and monitoring."),
    ],
  ];
  return `${lines.join("\n")}\n`;
}

/** A package's build sets the variable, so that it comes out the same each time. */
function date(): string {
  const seconds = /^\d{1,11}$/.exec(process.env.SOURCE_DATE_EPOCH ?? "")?.[0];
  return new Date(seconds ? 1000 * Number(seconds) : Date.now()).toISOString().slice(0, 10);
}

function aboutCommand(command: Command): string[] {
  const { help, operand } = command;
  return [
    `.SS turnout ${literal(usage(command))}`,
    ...text(`${help}.`),
    ...(operand ? item(`\\fI${operand.valueName}\\fR`, operand.help) : []),
    ...flagsOf(command).flatMap(aboutOption),
    ...examples(command),
  ];
}

function aboutOption(option: Option): string[] {
  const { flag, short, needsRestart } = option;
  const names = [...(short ? [`-${short}`] : []), `--${flag}`].map(bold).join(", ");
  const value = valueTerm(option);
  return item(
    value ? `${names} \\fI${value}\\fR` : names,
    `${describe(option)}${needsRestart ? ". A change needs a restart" : ""}`,
  );
}

function examples(command: Command): string[] {
  return examplesOf(command).flatMap(([purpose, line]) => [
    ".PP",
    ...text(`${purpose}:`),
    ".RS 2",
    ".nf",
    `\\&${literal(line)}`,
    ".fi",
    ".RE",
  ]);
}

function definitions(meanings: Readonly<Record<string, string>>): string[] {
  return Object.entries(meanings).flatMap(([term, meaning]) => item(bold(term), meaning));
}

function item(term: string, about: string): string[] {
  return [".TP", term, ...text(`${about}.`)];
}

function bold(words: string): string {
  return `\\fB${literal(words)}\\fR`;
}

/** A line that starts with a dot would be a request. */
function text(words: string): string[] {
  return wrap(words, WIDTH).map((line) => literal(line).replace(/^\./, "\\&."));
}

/** Left alone, hyphens and quotes would be set as typographic ones, which no shell takes. */
function literal(words: string): string {
  return words.replaceAll("\\", "\\e").replaceAll("-", "\\-").replaceAll("'", "\\(aq").replaceAll('"', "\\(dq");
}
