import type { Ip } from "../net/ip.js";
import { DomainIndex } from "./domain-index.js";
import { NONE } from "./hash-chains.js";
import { PairIndex } from "./pair-index.js";
import { PortIndex } from "./port-index.js";
import { PrefixIndex } from "./prefix-index.js";
import { type Filter, type Network, RuleError } from "./rule-syntax.js";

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

/** The condition of `default`. */
export const ALWAYS = 0;
const MOST_PORT_RANGES = 1024;

/**
 * Numbers the distinct conditions of a file, and finds those that a flow meets. A condition is one filter, or another
 * condition narrowed by a more general filter, so `and` costs a lookup and never a search.
 */
export class Conditions {
  count = 1;
  // Each is absent until a rule needs it, so that a flow pays only for the kinds of filter in use.
  private networks: Partial<Record<Network, number>> | undefined = undefined;
  private listenPorts: PortIndex | undefined = undefined;
  private sources: PrefixIndex | undefined = undefined;
  private users: Map<string, number> | undefined = undefined;
  private ports: PortIndex | undefined = undefined;
  private prefixes: PrefixIndex | undefined = undefined;
  private domains: DomainIndex | undefined = undefined;
  private joins: PairIndex | undefined = undefined;

  /** `filters` go from specific to general. */
  intern(filters: readonly Filter[]): number {
    let condition = ALWAYS;
    for (const filter of filters) {
      const single = this.counted(this.internFilter(filter, this.count));
      if (condition === ALWAYS) {
        condition = single;
      } else {
        this.joins ??= new PairIndex();
        condition = this.counted(this.joins.intern(condition, single, this.count));
      }
    }
    return condition;
  }

  /** From general to specific. `texts` gets each of them as a rule would write it. */
  matching(query: Query, texts?: Map<number, string>): number[] {
    const singles = this.matchingFilters(query, texts && new Labeller(texts));
    const { joins } = this;
    if (!joins) return singles;
    const found: number[] = [];
    const visit = (condition: number, moreGeneral: number): void => {
      found.push(condition);
      for (let index = 1; index < moreGeneral; index++) {
        const filter = singles[index] ?? ALWAYS;
        const narrowed = joins.lookUp(condition, filter);
        if (narrowed === NONE) continue;
        texts?.set(narrowed, `${texts.get(filter)} and ${texts.get(condition)}`);
        visit(narrowed, index);
      }
    };
    singles.forEach(visit);
    return found;
  }

  /** The kinds are in the order of `FILTERS` in rule-syntax.ts. */
  private matchingFilters(query: Query, labels?: Labeller): number[] {
    const { network = "tcp", listenPort, source, user, port, ip, name } = query;
    const found = [ALWAYS];
    if (this.networks?.[network] !== undefined) {
      found.push(this.networks[network]);
      labels?.keys("network").push(network);
    }
    if (listenPort !== undefined) this.listenPorts?.collect(listenPort, found, labels?.keys("listen port"));
    if (source !== undefined) this.sources?.collect(source, found, labels?.keys("src ip"));
    if (user !== undefined && this.users?.has(user)) {
      found.push(this.users.get(user) ?? ALWAYS);
      labels?.keys("user").push(user);
    }
    if (port !== undefined) this.ports?.collect(port, found, labels?.keys("dst port"));
    if (ip !== undefined) this.prefixes?.collect(ip, found, labels?.keys("dst ip"));
    if (name !== undefined) this.domains?.collect(name, found, labels?.keys("dst domain"));
    labels?.label(found);
    return found;
  }

  private counted(condition: number): number {
    if (condition === this.count) this.count++;
    return condition;
  }

  private internFilter(filter: Filter, fresh: number): number {
    switch (filter.kind) {
      case "network":
        this.networks = { [filter.network]: fresh, ...this.networks };
        return this.networks[filter.network] ?? fresh;
      case "listen port":
        this.listenPorts ??= new PortIndex();
        return this.listenPorts.intern({ first: filter.port, last: filter.port }, fresh);
      case "src ip":
        this.sources ??= new PrefixIndex();
        return this.sources.intern(filter.prefix, fresh);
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
        this.prefixes ??= new PrefixIndex();
        return this.prefixes.intern(filter.prefix, fresh);
      case "dst domain":
        this.domains ??= new DomainIndex();
        return this.domains.intern(filter.name, fresh);
    }
  }
}

/** Puts filters back into words from the keys that the indexes report, since a file's text is not kept. */
class Labeller {
  private readonly texts: Map<number, string>;
  private readonly kinds: Array<{ kind: Filter["kind"]; keys: string[] }> = [];

  constructor(texts: Map<number, string>) {
    this.texts = texts;
  }

  keys(kind: Filter["kind"]): string[] {
    const keys: string[] = [];
    this.kinds.push({ kind, keys });
    return keys;
  }

  label(found: readonly number[]): void {
    const words = ["default", ...this.kinds.flatMap(({ kind, keys }) => keys.map((key) => `${kind} ${key}`))];
    for (const [index, condition] of found.entries()) this.texts.set(condition, words[index] ?? "");
  }
}
