import type { Stance } from "./entry.js";
import type { List } from "./list.js";
import type { ListSpec } from "./spec.js";

export type Verdict = Exclude<Stance["verdict"], "excepted">;
export const VERDICTS: readonly Verdict[] = ["listed", "direct", "proxy", "reject"];

/** Where a list stands in the rules. Rules that name the same list in the same way share one. */
export class ListSlot {
  readonly spec: ListSpec;
  /** The first that names it. */
  readonly line: number;
  /** One for each of `VERDICTS`, from this on. */
  readonly firstCondition: number;
  /** The first rule that names it without an action. */
  lineWithoutAction: number | undefined = undefined;
  /** The first rule in which another list gives the action, so that only its plain entries count. */
  lineAsSecondList: number | undefined = undefined;
  /** Undefined until there is a copy. A new one counts from the next flow on. */
  list: List | undefined = undefined;

  constructor(spec: ListSpec, line: number, firstCondition: number) {
    this.spec = spec;
    this.line = line;
    this.firstCondition = firstCondition;
  }

  conditionOf(verdict: Verdict): number {
    return this.firstCondition + VERDICTS.indexOf(verdict);
  }
}
