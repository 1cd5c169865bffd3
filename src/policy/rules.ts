import { type Action, combine, formatAction, REQUIRE_NOTHING } from "./action.js";
import { Conditions, type Query } from "./conditions.js";
import { IntList } from "./index/int-list.js";
import { type ListSlot, VERDICTS, type Verdict } from "./lists/slot.js";
import { Account, ALWAYS, type ListedBy } from "./matches.js";
import { RuleError } from "./rule-error.js";
import type { Filter, Rule } from "./rule-syntax.js";

export { type Action, meets } from "./action.js";
export type { Query } from "./conditions.js";

export interface LineAction {
  readonly line: number;
  readonly action: Action;
}

export interface MatchedRule extends LineAction {
  /** Its filters, as a rule would write them. */
  readonly filter: string;
  /** One for each list among them. */
  readonly entries: readonly ListedBy[];
}

const MOST_GROUPS = 256;
const ONLY_LISTED: readonly Verdict[] = ["listed"];

/**
 * The rules of one file. Each distinct condition has one action, into which its lines are combined as they are added;
 * a flow's action is then that of the few conditions it meets, combined from general to specific.
 */
export class Rules {
  size = 0;
  /** Each that a rule names, with the first line to do so. */
  readonly listenPorts = new Map<number, number>();
  readonly users = new Map<string, number>();

  private firstOwnDomainLine: number | undefined = undefined;
  private hasOwnAddressRules = false;
  private readonly ownPortEdges = new Set([1]);
  private readonly conditions = new Conditions();
  /** By condition. One that is only a part of joined rules has none. */
  private readonly combined: Array<Action | undefined> = [undefined];
  /** Long files repeat a few actions, which their rules share. */
  private readonly actions: Action[] = [];
  private readonly actionNumbers = new Map<string, number>();
  /** By rule, in file order. A rule with a list is here once for each verdict that an entry can give. */
  private readonly written = { lines: new IntList(), conditions: new IntList(), actions: new IntList() };
  /** By condition, the last line that counts. Made when first asked for. */
  private lastLines: Int32Array | undefined = undefined;

  get lists(): readonly ListSlot[] {
    return this.conditions.lists;
  }

  /** The kinds of rule that go by the destination's name, as messages call them, and the first line of one. */
  get byName(): { readonly kinds: string; readonly line: number } | undefined {
    const own = this.firstOwnDomainLine;
    const listed = this.lists.find(({ list }) => list?.names)?.line;
    const kinds = [own && '"dst domain"', listed && '"dst list"'].filter(Boolean).join(" and ");
    return kinds ? { kinds, line: Math.min(own ?? Infinity, listed ?? Infinity) } : undefined;
  }

  get hasAddressRules(): boolean {
    return this.hasOwnAddressRules || this.lists.some(hasDestinationAddresses);
  }

  /** What goes by the destination's address, as messages call it. */
  get byAddress(): string | undefined {
    const isListed = this.lists.some(hasDestinationAddresses);
    const parts = [this.hasOwnAddressRules && '"dst ip" rules', isListed && 'the addresses in "dst list" rules'];
    return parts.filter(Boolean).join(" and ") || undefined;
  }

  /** The first of each run of destination ports that the rules treat alike. */
  get portEdges(): ReadonlySet<number> {
    const ports = this.lists.flatMap(({ list }) => list?.ports ?? []);
    if (ports.length === 0) return this.ownPortEdges;
    return new Set([...this.ownPortEdges, ...ports, ...ports.map(portAfter)]);
  }

  /** For the loader alone, in file order. */
  add({ filters, action }: Rule, line: number): void {
    this.size++;
    for (const filter of filters) this.note(filter, line);
    const [withList, second] = filters.filter((filter) => "list" in filter);
    if (withList && !action) this.conditions.slotOf(withList.list, line).lineWithoutAction ??= line;
    for (const verdict of withList ? VERDICTS : ONLY_LISTED) {
      const meant = actionOf(verdict, action);
      if (meant) this.assign(this.conditions.intern(filters, line, verdict), meant, line);
    }
    if (second) this.conditions.slotOf(second.list, line).lineAsSecondList ??= line;
  }

  match(query: Query): Action {
    if (this.combined.length === 1) return this.combined[ALWAYS] ?? REQUIRE_NOTHING;
    let action = REQUIRE_NOTHING;
    for (const condition of this.conditions.matching(query)) {
      const next = this.combined[condition];
      if (next) action = combine(action, next);
    }
    return action;
  }

  /** The line of the last rule that counts towards `action`, which is what `match` gave. Quick enough for each flow. */
  decidingLine(query: Query, action: Action): number | undefined {
    const counts = (condition: number): boolean => this.combined[condition]?.priority === action.priority;
    const last = this.conditions.matching(query).findLast(counts);
    if (last === undefined) return undefined;
    this.lastLines ??= this.findLastLines();
    return this.lastLines[last];
  }

  /**
   * The rules that match, in the order in which they count, and the exceptions that keep lists from matching. It reads
   * every rule, so it is not for each flow.
   */
  trace(query: Query): { rules: MatchedRule[]; exceptions: readonly ListedBy[] } {
    const { lines, conditions } = this.written;
    const account = new Account();
    const matches = new Map(this.conditions.matching(query, account).map((each) => [each, [] as MatchedRule[]]));
    for (let rule = 0; rule < lines.length; rule++) {
      const condition = conditions.at(rule);
      matches.get(condition)?.push({
        line: lines.at(rule),
        filter: account.texts.get(condition) ?? "",
        entries: account.entries.get(condition) ?? [],
        action: this.writtenAction(rule),
      });
    }
    return { rules: [...matches.values()].flat(), exceptions: account.exceptions };
  }

  /** Each distinct `require` that a condition ends up with, at the first line of the first such condition. */
  *requirements(): Generator<LineAction> {
    const seen = new Set<Action>();
    for (let rule = 0; rule < this.written.lines.length; rule++) {
      const action = this.combined[this.written.conditions.at(rule)];
      if (action?.kind !== "require" || seen.has(action)) continue;
      seen.add(action);
      yield { line: this.written.lines.at(rule), action };
    }
  }

  private assign(condition: number, action: Action, line: number): void {
    while (this.combined.length < this.conditions.count) this.combined.push(undefined);
    const actionNumber = this.numberAction(action);
    const sum = combine(this.combined[condition] ?? REQUIRE_NOTHING, this.actions[actionNumber] ?? action);
    if (sum.kind === "require" && sum.groups.length > MOST_GROUPS) {
      throw new RuleError(`one filter has over ${MOST_GROUPS} requirements; join alternatives with "or"`);
    }
    this.combined[condition] = sum;
    this.written.lines.push(line);
    this.written.conditions.push(condition);
    this.written.actions.push(actionNumber);
  }

  private note(filter: Filter, line: number): void {
    if (filter.kind === "dst domain") this.firstOwnDomainLine ??= line;
    else if (filter.kind === "dst ip") this.hasOwnAddressRules = true;
    else if (filter.kind === "dst port") this.ownPortEdges.add(filter.range.first).add(portAfter(filter.range.last));
    else if (filter.kind === "user" && !this.users.has(filter.name)) this.users.set(filter.name, line);
    else if (filter.kind === "listen port" && !this.listenPorts.has(filter.port)) {
      this.listenPorts.set(filter.port, line);
    }
  }

  private findLastLines(): Int32Array {
    const lastLines = new Int32Array(this.combined.length);
    for (let rule = 0; rule < this.written.lines.length; rule++) {
      const condition = this.written.conditions.at(rule);
      if (this.writtenAction(rule).priority !== this.combined[condition]?.priority) continue;
      lastLines[condition] = this.written.lines.at(rule);
    }
    return lastLines;
  }

  private writtenAction(rule: number): Action {
    return this.actions[this.written.actions.at(rule)] ?? REQUIRE_NOTHING;
  }

  private numberAction(action: Action): number {
    const text = formatAction(action);
    const known = this.actionNumbers.get(text);
    if (known !== undefined) return known;
    this.actionNumbers.set(text, this.actions.length);
    // A copy, because names cut from the file's text would keep all of it in memory.
    return this.actions.push(structuredClone(action)) - 1;
  }
}

/** An entry's own action has the rule's priority. One that asks for a proxy gets those that the rule requires. */
function actionOf(verdict: Verdict, ruled: Action | undefined): Action | undefined {
  if (verdict === "listed") return ruled;
  const priority = ruled?.priority ?? 0;
  if (verdict !== "proxy") return { kind: verdict, priority };
  return ruled?.kind === "require" ? ruled : { ...REQUIRE_NOTHING, priority };
}

function hasDestinationAddresses({ spec, list }: ListSlot): boolean {
  return spec.side === "dst" && list !== undefined && list.addresses > 0;
}

function portAfter(port: number): number {
  return (port % 0xffff) + 1;
}
