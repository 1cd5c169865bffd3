// The benchmark's command line.
import { parseArgs } from "node:util";
import { pickCores } from "./usage.js";

export class UsageError extends Error {}

const FLAGS = {
  only: { value: "ROW,..", help: "Rows or whole tables to run", default: "" },
  contenders: { value: "NAME,..", help: "Who runs; by default all that are on PATH", default: "" },
  rounds: { value: "N", help: "Rounds in each row on speed", default: "7" },
  seconds: { value: "S", help: "Length of a round; all other durations scale with it", default: "1" },
  idle: { value: "N", help: "Connections in the idle row", default: "9000" },
  "turnout-args": { value: "WORDS", help: "More flags for Turnout", default: "" },
  "node-options": { value: "WORDS", help: "Options for Turnout's Node, as in --cpu-prof", default: "" },
  wrap: { value: "WORDS", help: "Command to run Turnout under, as in 'perf record -g -o {row}.perf'", default: "" },
};

const names = (list) => list.map(({ name }) => name);

export function help(sections, contenders) {
  const flags = Object.entries(FLAGS).map(
    ([name, flag]) => `  ${`--${name} ${flag.value}`.padEnd(24)}${flag.help}${flag.default && ` (${flag.default})`}`,
  );
  return [
    "Usage: npm run bench -- [flags]\n\nTables go to standard output, progress to standard error.\n",
    ...flags,
    "\nTables and their rows:",
    ...sections.map(({ name, rows }) => `  ${name}: ${names(rows).join(", ")}`),
    `\nContenders: ${names(contenders).join(", ")}`,
  ].join("\n");
}

export function readOptions(args, sections, contenders) {
  const options = Object.fromEntries(Object.keys(FLAGS).map((name) => [name, { type: "string" }]));
  // Strict parsing would refuse values that start with a dash.
  const { values, positionals } = parseArgs({ args, options, strict: false });
  const stray = Object.keys(values).find((name) => !Object.hasOwn(FLAGS, name));
  if (stray || positionals.length > 0) throw new UsageError(`"${stray ?? positionals[0]}" is not a flag`);

  const text = (flag) => {
    if (values[flag] === true) throw new UsageError(`--${flag} needs a value`);
    return values[flag] ?? FLAGS[flag].default;
  };
  const words = (flag) => text(flag).split(/\s+/).filter(Boolean);
  const number = (flag, isValid, kind) => {
    const value = Number(text(flag));
    if (value > 0 && isValid(value)) return value;
    throw new UsageError(`--${flag} must be ${kind} above 0, not "${text(flag)}"`);
  };
  const choice = (flag, known) => {
    const chosen = text(flag).split(",").filter(Boolean);
    const unknown = chosen.find((name) => !known.includes(name));
    if (unknown) throw new UsageError(`--${flag} takes ${known.join(", ")}; not "${unknown}"`);
    return chosen.length > 0 ? chosen : undefined;
  };
  return {
    only: choice("only", names(sections.flatMap((section) => [section, ...section.rows]))),
    contenders: choice("contenders", names(contenders)),
    rounds: number("rounds", Number.isInteger, "a whole number"),
    seconds: number("seconds", Number.isFinite, "a number"),
    idle: number("idle", Number.isInteger, "a whole number"),
    turnoutArgs: words("turnout-args"),
    nodeOptions: words("node-options"),
    wrap: words("wrap"),
    cores: pickCores(),
  };
}
