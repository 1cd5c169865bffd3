import { dirname } from "node:path";
import { RuleError } from "../policy/rule-error.js";
import { parseRule } from "../policy/rule-syntax.js";
import { Rules } from "../policy/rules.js";
import { SettingsError } from "./settings-error.js";
import { numberedLines } from "./text-file.js";
import type { Warnings } from "./warnings.js";
import { quote } from "./wording.js";

const LINES_PER_TURN = 1000;
const LONGEST_LINE = 65_536;

/** Pauses as it goes, so that reloading a long file does not hold up traffic. */
export async function parseRuleFile(text: string, path: string, warnings: Warnings): Promise<Rules> {
  const rules = new Rules();
  const folder = dirname(path);
  for (const [written, line] of numberedLines(text)) {
    try {
      if (written.length > LONGEST_LINE) throw new RuleError("the line is too long; check that this is the right file");
      const rule = parseRule(written, { folder, warn: (problem) => warnings.add(`${path}:${line}: ${problem}`) });
      if (rule) rules.add(rule, line);
    } catch (error) {
      if (!(error instanceof RuleError)) throw error;
      const found = error.found === undefined ? "" : `${quote(withoutUrlSecrets(error.found))} is not valid; `;
      throw new SettingsError(`${path}:${line}: ${found}${error.message}`);
    }
    if (line % LINES_PER_TURN === 0) await new Promise((resume) => setImmediate(resume));
  }
  return rules;
}

/** A list's URL may stand in the wrong place, or be cut short by a `#` in its password. */
function withoutUrlSecrets(word: string): string {
  return word.replace(/(:\/\/|\?(?=\w+=)).+/s, "$1...");
}
