import type { Ip } from "../net/ip.js";
import { NONE } from "./index/hash-chains.js";
import { HostIndex } from "./index/host-index.js";
import { PairIndex } from "./index/pair-index.js";
import { PortIndex } from "./index/port-index.js";
import { ListSlot, VERDICTS, type Verdict } from "./lists/slot.js";
import type { ListSpec } from "./lists/spec.js";
import { type Account, ALWAYS, Matches } from "./matches.js";
import { RuleError } from "./rule-error.js";
import type { Filter, Network } from "./rule-syntax.js";

/** What is known of a flow. `ip`, `port` and `name` are the destination's, and `name` is canonical. */
export interface Query {
  /** TCP unless given. */
  readonly network?: Network | undefined;
  readonly listenPort?: number | undefined;
  readonly source?: Ip | undefined;
  readonly user?: string | undefined;
  readonly port?: number | undefined;
  readonly ip?: Ip | undefined;
  readonly name?: string | undefined;
}

const MOST_PORT_RANGES = 1024;
const MOST_LISTS = 128;

/**
 * Numbers the distinct conditions of a file, and finds those that a flow meets. A condition is one filter, or another
 * condition narrowed by a more general filter, so `and` costs a lookup and never a search.
 */
export class Conditions {
  count = 1;
  readonly lists: ListSlot[] = [];
  // Each is absent until a rule needs it, so that a flow pays only for the kinds of filter in use.
  private networks: Partial<Record<Network, number>> | undefined = undefined;
  private listenPorts: PortIndex | undefined = undefined;
  private sources: HostIndex | undefined = undefined;
  private users: Map<string, number> | undefined = undefined;
  private ports: PortIndex | undefined = undefined;
  private destinations: HostIndex | undefined = undefined;
  private joins: PairIndex | undefined = undefined;

  /** `filters` go from specific to general. The first list among them is met by its entries that give `verdict`. */
  intern(filters: readonly Filter[], line: number, verdict: Verdict): number {
    let condition = ALWAYS;
    let wanted = verdict;
    for (const filter of filters) {
      const single =
        "list" in filter
          ? this.slotOf(filter.list, line).conditionOf(wanted)
          : this.counted(this.internFilter(filter, this.count));
      if ("list" in filter) wanted = "listed";
      if (condition === ALWAYS) {
        condition = single;
      } else {
        this.joins ??= new PairIndex();
        condition = this.counted(this.joins.intern(condition, single, this.count));
      }
    }
    return condition;
  }

  slotOf(spec: ListSpec, line: number): ListSlot {
    const known = this.lists.find((slot) => JSON.stringify(slot.spec) === JSON.stringify(spec));
    if (known) return known;
    if (this.lists.length === MOST_LISTS) throw new RuleError(`there are over ${MOST_LISTS} lists; join some files`);
    const slot = new ListSlot(spec, line, this.count);
    this.count += VERDICTS.length;
    this.lists.push(slot);
    return slot;
  }

  /** From general to specific. */
  matching(query: Query, account?: Account): number[] {
    const singles = this.matchingFilters(query, account);
    const { joins } = this;
    if (!joins) return singles;
    const found: number[] = [];
    const visit = (condition: number, moreGeneral: number): void => {
      found.push(condition);
      for (let index = 1; index < moreGeneral; index++) {
        const filter = singles[index] ?? ALWAYS;
        const narrowed = joins.lookUp(condition, filter);
        if (narrowed === NONE) continue;
        account?.join(narrowed, filter, condition);
        visit(narrowed, index);
      }
    };
    singles.forEach(visit);
    return found;
  }

  private matchingFilters(query: Query, account: Account | undefined): number[] {
    const { network = "tcp", listenPort, source, user, port, ip, name } = query;
    const matches = new Matches(account);
    // Lists come first, so that the user's own rule has the last word over an entry that is just as specific.
    for (const slot of this.lists) {
      const finding =
        slot.spec.side === "src"
          ? slot.list?.find(source, undefined, undefined, matches.wantsText)
          : slot.list?.find(ip, name, port, matches.wantsText);
      if (finding) matches.addListed(slot, finding);
    }
    if (this.networks?.[network] !== undefined) matches.at("network").add(this.networks[network], 0, network);
    if (listenPort !== undefined) this.listenPorts?.collect(listenPort, matches.at("listen port"));
    if (source !== undefined) this.sources?.collectAddress(source, matches.at("src ip"));
    if (user !== undefined && this.users?.has(user)) matches.at("user").add(this.users.get(user) ?? ALWAYS, 0, user);
    if (port !== undefined) this.ports?.collect(port, matches.at("dst port"));
    if (ip !== undefined) this.destinations?.collectAddress(ip, matches.at("dst ip"));
    if (name !== undefined) this.destinations?.collectName(name, port, matches.at("dst domain"));
    return matches.conditions;
  }

  private counted(condition: number): number {
    if (condition === NONE) throw new RuleError("there are too many globs; let more of them end in a whole domain");
    if (condition === this.count) this.count++;
    return condition;
  }

  private internFilter(filter: Exclude<Filter, { list: ListSpec }>, fresh: number): number {
    switch (filter.kind) {
      case "network":
        this.networks = { [filter.network]: fresh, ...this.networks };
        return this.networks[filter.network] ?? fresh;
      case "listen port":
        this.listenPorts ??= new PortIndex();
        return this.listenPorts.intern({ first: filter.port, last: filter.port }, fresh);
      case "src ip":
        this.sources ??= new HostIndex();
        return this.sources.intern(filter.pattern, fresh);
      case "user":
        this.users ??= new Map();
        if (!this.users.has(filter.name)) this.users.set(filter.name, fresh);
        return this.users.get(filter.name) ?? fresh;
      case "dst port": {
        this.ports ??= new PortIndex();
        const condition = this.ports.intern(filter.range, fresh);
        if (this.ports.rangeCount <= MOST_PORT_RANGES) return condition;
        throw new RuleError(`there are over ${MOST_PORT_RANGES} different port ranges; merge those that touch`);
      }
      case "dst ip":
      case "dst domain":
        this.destinations ??= new HostIndex();
        return this.destinations.intern(filter.pattern, fresh);
    }
  }
}
