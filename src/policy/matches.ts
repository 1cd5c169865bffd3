import { HEAVIEST, type Hits, WHOLE_NAME } from "./index/hits.js";
import type { Finding } from "./lists/list.js";
import type { ListSlot } from "./lists/slot.js";

/** The condition of `default`. */
export const ALWAYS = 0;

/** The kinds of filter, from general to specific. A list's entry counts as the filter that it stands for. */
export const LEVELS = ["network", "listen port", "src ip", "user", "dst port", "dst ip", "dst domain"] as const;
export type Level = (typeof LEVELS)[number];

export interface ListedBy {
  readonly slot: ListSlot;
  readonly finding: Finding;
}

/** How a flow came to meet its conditions. A file's text is not kept, so filters are put back into words. */
export class Account {
  /** By condition, as a rule would write it. */
  readonly texts = new Map([[ALWAYS, "default"]]);
  readonly entries = new Map<number, readonly ListedBy[]>();
  readonly exceptions: ListedBy[] = [];

  join(joined: number, general: number, specific: number): void {
    this.texts.set(joined, `${this.texts.get(general)} and ${this.texts.get(specific)}`);
    this.entries.set(joined, [...(this.entries.get(general) ?? []), ...(this.entries.get(specific) ?? [])]);
  }
}

/** The single filters that a flow meets, from general to specific. Of equally specific ones, the later stays later. */
export class Matches implements Hits {
  readonly conditions = [ALWAYS];
  readonly wantsText: boolean;
  private readonly weights = [-1];
  private readonly account: Account | undefined;
  private level: Level = "network";

  constructor(account: Account | undefined) {
    this.account = account;
    this.wantsText = account !== undefined;
  }

  /** The hits that follow are of this kind. */
  at(level: Level): this {
    this.level = level;
    return this;
  }

  /** Takes the user's own filters. A domain among them weighs as much as a list's entry for just that name. */
  add(condition: number, weight: number, text: string | false): void {
    this.insert(condition, this.level === "dst domain" ? weight + WHOLE_NAME : weight);
    this.account?.texts.set(condition, `${this.level} ${text}`);
  }

  private insert(condition: number, weight: number): void {
    const { conditions, weights } = this;
    const overall = LEVELS.indexOf(this.level) * HEAVIEST + weight;
    let place = conditions.length;
    for (; (weights[place - 1] ?? -1) > overall; place--) {
      weights[place] = weights[place - 1] ?? 0;
      conditions[place] = conditions[place - 1] ?? ALWAYS;
    }
    weights[place] = overall;
    conditions[place] = condition;
  }

  addListed(slot: ListSlot, finding: Finding): void {
    const verdict = finding.stance?.verdict;
    if (verdict === undefined) return;
    if (verdict === "excepted") return void this.account?.exceptions.push({ slot, finding });
    const { side, shown } = slot.spec;
    const condition = slot.conditionOf(verdict);
    this.at(side === "src" ? "src ip" : finding.isName ? "dst domain" : "dst ip").insert(condition, finding.weight);
    this.account?.texts.set(condition, `${side} list ${shown}`);
    this.account?.entries.set(condition, [{ slot, finding }]);
  }
}
