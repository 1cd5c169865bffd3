import type { Ip } from "../net/ip.js";
import { type Action, combine, formatAction, REQUIRE_NOTHING } from "./action.js";
import { DomainIndex } from "./domain-index.js";
import { IntList } from "./int-list.js";
import { PrefixIndex } from "./prefix-index.js";
import { type Filter, type Rule, RuleError } from "./rule-syntax.js";

export { type Action, meets } from "./action.js";

/** What is known of a flow. `name` is canonical. */
export interface Query {
  readonly listenPort?: number | undefined;
  readonly ip?: Ip | undefined;
  readonly name?: string | undefined;
}

export interface LineAction {
  readonly line: number;
  readonly action: Action;
}

const DEFAULT_FILTER = 0;
const MOST_GROUPS = 256;

/**
 * The rules of one file. Each distinct filter has a number, and one action into which its lines are combined as they
 * are added; a flow's action is then that of its few matching filters, combined from general to specific.
 */
export class Rules {
  firstDomainLine: number | undefined = undefined;

  private readonly ports = new Map<number, number>();
  private readonly prefixes = new PrefixIndex();
  private readonly domains = new DomainIndex();
  /** By filter. */
  private readonly combined: Action[] = [REQUIRE_NOTHING];
  /** Long files repeat a few actions, which their rules share. */
  private readonly actions: Action[] = [];
  private readonly actionNumbers = new Map<string, number>();
  /** By rule, in file order. */
  private readonly written = { lines: new IntList(), filters: new IntList(), actions: new IntList() };

  get size(): number {
    return this.written.lines.length;
  }

  /** For the loader alone, in file order. */
  add({ filter, action }: Rule, line: number): void {
    const filterNumber = this.numberFilter(filter);
    const actionNumber = this.numberAction(action);
    const sum = combine(this.actionOf(filterNumber), this.actions[actionNumber] ?? action);
    if (sum.kind === "require" && sum.groups.length > MOST_GROUPS) {
      throw new RuleError(`one filter has over ${MOST_GROUPS} requirements; join alternatives with "or"`);
    }
    this.combined[filterNumber] = sum;
    this.written.lines.push(line);
    this.written.filters.push(filterNumber);
    this.written.actions.push(actionNumber);
    if (filter.kind === "dst domain") this.firstDomainLine ??= line;
  }

  match(query: Query): Action {
    if (this.combined.length === 1) return this.actionOf(DEFAULT_FILTER);
    let action = REQUIRE_NOTHING;
    for (const filter of this.filtersMatching(query)) action = combine(action, this.actionOf(filter));
    return action;
  }

  /** The rules that match, in the order in which they count. It reads every rule, so it is not for each flow. */
  trace(query: Query): LineAction[] {
    const { lines, filters, actions } = this.written;
    const matches = new Map(this.filtersMatching(query).map((filter) => [filter, [] as LineAction[]]));
    for (let rule = 0; rule < this.size; rule++) {
      const action = this.actions[actions.at(rule)] ?? REQUIRE_NOTHING;
      matches.get(filters.at(rule))?.push({ line: lines.at(rule), action });
    }
    return [...matches.values()].flat();
  }

  /** Each distinct `require` that a filter ends up with, at the first line of the first such filter. */
  *requirements(): Generator<LineAction> {
    const seen = new Set<Action>();
    for (let rule = 0; rule < this.size; rule++) {
      const action = this.actionOf(this.written.filters.at(rule));
      if (action.kind !== "require" || seen.has(action)) continue;
      seen.add(action);
      yield { line: this.written.lines.at(rule), action };
    }
  }

  /** Each port that has rules, with the line of its first. */
  *listenPorts(): Generator<{ port: number; line: number }> {
    const unseen = new Map([...this.ports].map(([port, filter]) => [filter, port]));
    for (let rule = 0; unseen.size > 0 && rule < this.size; rule++) {
      const filter = this.written.filters.at(rule);
      const port = unseen.get(filter);
      if (port !== undefined) yield { port, line: this.written.lines.at(rule) };
      unseen.delete(filter);
    }
  }

  private filtersMatching({ listenPort, ip, name }: Query): number[] {
    const found = [DEFAULT_FILTER];
    const port = listenPort === undefined ? undefined : this.ports.get(listenPort);
    if (port !== undefined) found.push(port);
    if (ip !== undefined) this.prefixes.collect(ip, found);
    if (name !== undefined) this.domains.collect(name, found);
    return found;
  }

  private actionOf(filter: number): Action {
    return this.combined[filter] ?? REQUIRE_NOTHING;
  }

  private numberFilter(filter: Filter): number {
    const fresh = this.combined.length;
    switch (filter.kind) {
      case "default":
        return DEFAULT_FILTER;
      case "listen port":
        return intern(this.ports, filter.port, fresh);
      case "dst ip":
        return this.prefixes.intern(filter.prefix, fresh);
      case "dst domain":
        return this.domains.intern(filter.name, fresh);
    }
  }

  private numberAction(action: Action): number {
    const number = intern(this.actionNumbers, formatAction(action), this.actions.length);
    // A copy, because names cut from the file's text would keep all of it in memory.
    this.actions[number] ??= structuredClone(action);
    return number;
  }
}

function intern<Key>(numbers: Map<Key, number>, key: Key, fresh: number): number {
  const known = numbers.get(key);
  if (known === undefined) numbers.set(key, fresh);
  return known ?? fresh;
}
