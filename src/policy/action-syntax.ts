import type { Action } from "./action.js";
import { RuleError } from "./rule-error.js";

/** The pattern of a capability's name, for a Unicode regular expression. */
export const CAPABILITY = "[\\p{Alphabetic}\\p{N}_-]+";
const WHOLE_CAPABILITY = new RegExp(`^${CAPABILITY}$`, "u");
const ACTION = /^(require|proxy|direct|reject)(!*)$/;
const HIGHEST_PRIORITY = 5;

export function parseAction([keyword, ...rest]: readonly string[]): Action {
  const [, kind, marks = ""] = ACTION.exec(keyword?.toLowerCase() ?? "") ?? [];
  const priority = marks.length;
  if (priority > HIGHEST_PRIORITY) throw new RuleError(`expected at most ${HIGHEST_PRIORITY} "!"`, keyword);
  if (kind === "require") return { kind, priority, groups: [parseAlternatives(rest)] };
  if (kind !== "proxy" && kind !== "direct" && kind !== "reject") {
    throw new RuleError('after the filter expected an action: "require NAME", "proxy", "direct" or "reject"', keyword);
  }
  if (rest.length > 0) throw new RuleError(`expected the end of the line or a "#" comment after "${keyword}"`, rest[0]);
  return kind === "proxy" ? { kind: "require", priority, groups: [] } : { kind, priority };
}

function parseAlternatives(words: readonly string[]): string[] {
  const names: string[] = [];
  for (let index = 0; ; index += 2) {
    const [name, joint] = [words[index], words[index + 1]];
    if (name === undefined || !WHOLE_CAPABILITY.test(name)) {
      const after = index === 0 ? "require" : "or";
      throw new RuleError(`after "${after}" expected a capability, made of letters, digits, "-" and "_"`, name);
    }
    names.push(name);
    if (joint === undefined) return names.sort();
    if (joint.toLowerCase() !== "or") {
      throw new RuleError('expected "or"; to require two capabilities, write the rule twice with one in each', joint);
    }
  }
}
