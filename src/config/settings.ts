import { dirname } from "node:path";
import { parseIni, quoteKey } from "./ini.js";
import { type Given, type Layer, namesOf, type Option, readTable } from "./option.js";
import { OPTIONS, type Settings } from "./options.js";
import { SettingsError } from "./settings-error.js";
import { readTextFile } from "./text-file.js";
import type { Warnings } from "./warnings.js";
import { quote, suggest } from "./wording.js";

export type Environment = Readonly<Record<string, string | undefined>>;

const ALL: readonly Option[] = Object.values(OPTIONS);
const IN_FILES = ALL.filter((option) => option !== OPTIONS.config);

function variableName({ flag }: Pick<Option, "flag">): string {
  return `TURNOUT_${flag.toUpperCase().replaceAll("-", "_")}`;
}

/** Flags win, then the environment, the settings file and `defaults`. A list is replaced whole, never merged. */
export async function loadSettings(
  flags: Layer,
  environment: Environment,
  warnings: Warnings,
  defaults: Layer = new Map(),
): Promise<Settings> {
  const layers = [flags, environmentLayer(environment, warnings)];
  const { path } = readTable({ path: OPTIONS.config }, layers, warnings);
  if (path !== undefined) layers.push(fileLayer(await readTextFile(path, "the settings"), path, warnings));
  const settings = readTable(OPTIONS, [...layers, defaults], warnings);
  const wantsSetup = settings.setup || settings.killSwitch || settings.lan.length > 0;
  return wantsSetup ? (await import("./setup.js")).completeForSetup(settings) : settings;
}

function environmentLayer(environment: Environment, warnings: Warnings): Layer {
  const layer = new Map<string, Given[]>();
  for (const [name, text] of Object.entries(environment)) {
    if (!name.startsWith("TURNOUT_") || !text?.trim()) continue;
    const option = ALL.find((candidate) => namesOf(candidate).some((flag) => variableName({ flag }) === name));
    if (option && layer.has(option.flag)) {
      const both = namesOf(option).map((flag) => variableName({ flag }));
      throw new SettingsError(`${both.join(" and ")} are the same setting; unset one of them`);
    }
    if (option) layer.set(option.flag, [{ text, place: name, directory: "." }]);
    else warnings.add(`${name} is not a setting; ${suggest(name, ALL.map(variableName), "it is ignored")}`);
  }
  return layer;
}

function fileLayer(text: string, path: string, warnings: Warnings): Layer {
  const layer = new Map<string, Given[]>();
  for (const section of parseIni(text, path, warnings)) {
    if (section.name !== undefined && section.name.toLowerCase() !== "turnout") {
      throw new SettingsError(
        `${path}:${section.line}: unexpected section ${quote(section.name)}; settings need no section, ` +
          'and upstreams go in a file of their own, named by "list = FILE"',
      );
    }
    for (const { key, value, line } of section.entries) {
      const option = optionFor(key, `${path}:${line}`);
      if (value === "") continue;
      const given = { text: value, place: `${path}:${line}: ${key.replaceAll(" ", "-")}`, directory: dirname(path) };
      const earlier = layer.get(option.flag);
      if (!earlier) layer.set(option.flag, [given]);
      else if (option.kind === "list") earlier.push(given);
      else throw new SettingsError(`${given.place}: set a second time; keep one of the lines`);
    }
  }
  return layer;
}

// An unknown key is an error, because a mistyped "auth-file" or "policy" would otherwise leave the gateway open.
function optionFor(key: string, place: string): Option {
  const flag = key.replaceAll(" ", "-");
  const option = IN_FILES.find((candidate) => namesOf(candidate).includes(flag));
  if (option) return option;
  if (flag === OPTIONS.config.flag) {
    throw new SettingsError(`${place}: one settings file cannot name another; move its lines into this one`);
  }
  const flags = IN_FILES.map((candidate) => candidate.flag);
  const fix = suggest(flag, flags, 'the keys are the long flags in "turnout --help"');
  throw new SettingsError(`${place}: unknown setting ${quoteKey(flag)}; ${fix}`);
}
