import { type Given, type Layer, namesOf, type Option, toggle } from "../config/option.js";
import { OPTIONS } from "../config/options.js";
import { SettingsError } from "../config/settings-error.js";
import { oneOf, quote, suggest } from "../config/wording.js";
import { type Command, flagsOf } from "./command.js";
import { COMMANDS, RUN, SERVE, UNSHARE } from "./commands.js";

export const HELP = toggle({ flag: "help", short: "h", help: "Print this help" });
export const VERSION = toggle({ flag: "version", short: "V", help: "Print the version" });

export interface Invocation {
  readonly command: Command;
  /** The settings and the command's own flags, not yet checked. */
  readonly flags: Layer;
  /** What `turnout run` is to run. */
  readonly program: readonly string[];
}

interface FlagToken {
  readonly name: string;
  readonly rawName: string;
  readonly value?: string | undefined;
  readonly inlineValue?: boolean | undefined;
}

const SHARED: readonly Option[] = [...Object.values(OPTIONS), HELP, VERSION];
const ALL = [...SHARED, ...COMMANDS.flatMap(flagsOf)];
const LONGEST_SHORT_FLAG = 1024;
const SEE_HELP = 'see "turnout --help"';

/** Flags may stand on either side of the command. A list flag takes the words behind it, up to a command's. */
export function parseArguments(args: readonly string[]): Invocation {
  const flags = new Map<string, Given[]>();
  const words: string[] = [];
  let program: string[] = [];
  const isRun = () => (words.length > 0 ? words[0] === RUN.name : flags.has(UNSHARE.flag));
  const withOperand = () => COMMANDS.find((each) => each.operand && each.name === words[0]);
  let openList: Option | undefined;
  let lastListed: Given[] | undefined;
  const give = ({ flag }: Option, text: string, place = `--${flag}`) => {
    const given = flags.get(flag) ?? [];
    given.push({ text, place, directory: ".", onCommandLine: true });
    flags.set(flag, given);
    return given;
  };
  for (const token of tokenize(args)) {
    if (token.kind === "option") {
      const [option, text] = readFlag(token);
      give(option, text, `--${token.name === option.alias ? option.alias : option.flag}`);
      openList = option.kind === "list" && withOperand()?.operand?.kind !== "list" ? option : undefined;
    } else if (token.kind === "option-terminator" && isRun()) {
      program = args.slice(token.index + 1);
      break;
    } else if (token.kind === "option-terminator") {
      openList = undefined;
    } else if (words.length === 0 && token.value === "help") {
      give(HELP, "true");
    } else if (openList && commandsStartingWith([...words, token.value]).length === 0) {
      lastListed = give(openList, token.value);
    } else if (isRun() && token.value !== RUN.name) {
      refuse(`unexpected argument ${quote(token.value)}; write "--" before the program to run`);
    } else {
      words.push(token.value);
      openList = undefined;
    }
  }
  const { name, operand, operandIsOptional } = withOperand() ?? {};
  if (operand) {
    const texts = words.splice(1, operand.kind === "list" ? words.length : 1);
    // In "explain --port 2080 example.com", the list has taken it.
    if (texts.length === 0) texts.push(...(lastListed?.splice(-1) ?? []).map(({ text }) => text));
    for (const text of texts) give(operand, text, operand.valueName);
    if (texts.length === 0 && !operandIsOptional && !flags.has(HELP.flag)) {
      refuse(`the command is incomplete; write turnout ${name} ${operand.valueName}`);
    }
  }
  const command = findCommand(isRun() ? [RUN.name] : words, flags.has(HELP.flag));
  if (!flags.has(HELP.flag)) refuseForeignFlags(command, flags);
  return { command, flags, program };
}

function tokenize(args: readonly string[]) {
  // Node's time for a run of short flags grows with the square of its length.
  for (const word of args) {
    if (word === "--") break;
    if (word.length > LONGEST_SHORT_FLAG && /^-[^-]/.test(word)) {
      refuse(`${quote(word)} is too long; put a space between a flag and its value`);
    }
  }
  const options = Object.fromEntries(
    ALL.flatMap(({ flag, alias, short, kind }) => {
      const type: "boolean" | "string" = kind === "switch" ? "boolean" : "string";
      return [[flag, short ? { type, short } : { type }], ...(alias ? [[alias, { type }]] : [])];
    }),
  );
  const { parseArgs } = process.getBuiltinModule("node:util");
  return parseArgs({ args: [...args], options, strict: false, allowPositionals: true, tokens: true }).tokens;
}

function readFlag({ name, rawName, value, inlineValue }: FlagToken): [Option, string] {
  const option = ALL.find((each) => namesOf(each).includes(name));
  if (!option) {
    const negated = Object.values(OPTIONS).find(({ flag, kind }) => kind === "switch" && `no-${flag}` === name);
    if (negated && value === undefined) return [negated, "false"];
    if (negated) refuse(`${rawName} takes no value`);
    const known = ALL.flatMap(namesOf).map((flag) => `--${flag}`);
    refuse(`unknown option ${quote(rawName)}; ${name.length > 1 ? suggest(rawName, known, SEE_HELP) : SEE_HELP}`);
  }
  if (option.kind === "switch") return [option, value ?? "true"];
  if (value === undefined || (!inlineValue && /^-\D/.test(value))) {
    refuse(`${rawName} needs a value; write ${rawName} ${option.valueName}`);
  }
  const isShortWithEquals = inlineValue && !rawName.startsWith("--") && value.startsWith("=");
  return [option, isShortWithEquals ? value.slice(1) : value];
}

function commandsStartingWith(words: readonly string[]): Command[] {
  return COMMANDS.filter(({ name }) => words.every((word, index) => word === name.split(" ")[index]));
}

function findCommand(words: readonly string[], wantsHelp: boolean): Command {
  if (words.length === 0) return SERVE;
  const candidates = commandsStartingWith(words);
  const exact = candidates.find(({ name }) => name === words.join(" "));
  if (exact) return exact;
  if (wantsHelp) return candidates[0] ?? SERVE;
  if (candidates.length > 0) refuse(`the command is incomplete; write ${oneOf(candidates.map(({ name }) => name))}`);
  const stray = words.find((_, index) => commandsStartingWith(words.slice(0, index + 1)).length === 0) ?? "";
  const names = COMMANDS.map(({ name }) => name);
  const fix = names.includes(words[0] ?? "") ? SEE_HELP : suggest(words.join(" "), names, SEE_HELP);
  refuse(`unexpected argument ${quote(stray)}; ${fix}`);
}

function refuseForeignFlags(command: Command, flags: Layer): void {
  const has = (options: readonly Option[], flag: string) => options.some((option) => option.flag === flag);
  for (const flag of flags.keys()) {
    if (has([HELP, VERSION, ...Object.values(command.options)], flag)) continue;
    if (has(SHARED, flag)) {
      if (command.readsSettings) continue;
      refuse(`"turnout ${command.name}" takes no settings; leave out --${flag}`);
    }
    const owners = COMMANDS.filter(({ options }) => has(Object.values(options), flag));
    refuse(`--${flag} goes only with ${oneOf(owners.map(({ name }) => `"turnout ${name}"`))}`);
  }
}

function refuse(message: string): never {
  throw new SettingsError(message, { usage: true });
}
