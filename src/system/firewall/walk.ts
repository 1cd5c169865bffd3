// Takes an imagined packet through the chains of one hook. At a rule that is not understood it goes both ways, so the
// result is every fate that it could have.
import type { Action, Chain, Hook, Packet, Rule, Table } from "./model.js";

/** The kernel's own limit for nftables. */
const DEEPEST = 16;
const MOST_FATES = 64;
const MOST_RULES_TRIED = 500_000;
/** All NAT chains of a hook run there, whatever their own priority. */
const NAT_PRIORITY = -100;

export class TooIntricate extends Error {
  constructor() {
    super("the rules branch too often to be followed");
  }
}

interface Exits {
  /** The hooked chain is done with these. */
  readonly settled: Packet[];
  readonly returned: Packet[];
}

/** NAT chains see only the first packet of a connection, and only once: `withNat`. Throws `TooIntricate`. */
export function throughHook(tables: readonly Table[], hook: Hook, packet: Packet, withNat: boolean): Packet[] {
  const families = ["inet", packet.source.family === 4 ? "ip" : "ip6"];
  const rank = ({ hook }: Chain) => (hook?.type === "nat" ? NAT_PRIORITY + hook.priority / 1e6 : (hook?.priority ?? 0));
  const chains = tables
    .filter(({ family }) => families.includes(family))
    .flatMap(({ chains }) => [...chains.values()].filter((chain) => chain.hook?.at === hook))
    .sort((one, other) => rank(one) - rank(other));
  let packets = [packet];
  for (const chain of chains) {
    const skips = ({ state, diversion, isLost }: Packet) =>
      isLost || (chain.hook?.type === "nat" && (!withNat || state !== "new" || diversion?.kind === "redirect"));
    packets = distinct(packets.flatMap((each) => (skips(each) ? each : new Walk(chain).from(each))));
  }
  return packets;
}

/** Of those that differ only in their doubt, one that has none is kept. */
function distinct(packets: readonly Packet[]): Packet[] {
  if (packets.length < 2) return [...packets];
  const kept = new Map<string, Packet>();
  for (const packet of packets) {
    const { mark, connectionMark, state, diversion, drops, isLost } = packet;
    const key = [
      mark,
      connectionMark,
      state,
      diversion?.kind,
      diversion?.host,
      diversion?.port,
      drops.length,
      isLost,
    ].join();
    if (!kept.has(key) || !packet.doubt) kept.set(key, packet);
  }
  if (kept.size > MOST_FATES) throw new TooIntricate();
  return [...kept.values()];
}

class Walk {
  private readonly base: Chain;
  private tried = 0;

  constructor(base: Chain) {
    this.base = base;
  }

  from(packet: Packet): Packet[] {
    const { settled, returned } = this.through(this.base, packet, 0);
    return [...settled, ...returned.map((each) => (this.base.hook?.drops ? this.dropped(each, undefined) : each))];
  }

  private through(chain: Chain | undefined, packet: Packet, depth: number): Exits {
    if (!chain || depth > DEEPEST) throw new TooIntricate();
    const exits: Exits = { settled: [], returned: [] };
    let going = [packet];
    for (const rule of chain.rules) going = distinct(going.flatMap((each) => this.apply(rule, each, exits, depth)));
    return { settled: distinct(exits.settled), returned: distinct([...exits.returned, ...going]) };
  }

  /** Gives those that go on to the next rule. */
  private apply(rule: Rule, arrived: Packet, exits: Exits, depth: number): Packet[] {
    if (++this.tried > MOST_RULES_TRIED) throw new TooIntricate();
    const next: Packet[] = [];
    let packet = arrived;
    for (const statement of rule.statements) {
      const result = statement(packet);
      if (result === true) continue;
      if (result === false) break;
      if (result === undefined || result === "obscure") {
        next.push(packet);
        packet = { ...packet, doubt: packet.doubt ?? rule };
        if (result === undefined) continue;
        exits.settled.push({ ...packet, isLost: true });
        return next;
      }
      if ("verdict" in result) return [...next, ...this.obey(result, rule, packet, exits, depth)];
      packet = this.changed(packet, rule, result);
      if ("divert" in result && result.divert.kind === "redirect") {
        exits.settled.push(packet);
        return next;
      }
    }
    return [...next, packet];
  }

  private obey(
    action: Extract<Action, { verdict: string }>,
    rule: Rule,
    packet: Packet,
    exits: Exits,
    depth: number,
  ): Packet[] {
    if (!("chain" in action)) {
      if (action.verdict === "return") exits.returned.push(packet);
      else exits.settled.push(action.verdict === "drop" ? this.dropped(packet, rule) : packet);
      return [];
    }
    const { settled, returned } = this.through(rule.chain.table.chains.get(action.chain), packet, depth + 1);
    exits.settled.push(...settled);
    if (action.verdict === "jump") return returned;
    exits.returned.push(...returned);
    return [];
  }

  private changed(packet: Packet, rule: Rule, action: Exclude<Action, { verdict: string } | string>): Packet {
    if ("change" in action) {
      const isMarked = (action.change.mark ?? packet.mark) !== packet.mark;
      return { ...packet, ...action.change, ...(isMarked && { markedIn: this.base }) };
    }
    const diversion = { ...action.divert, port: action.divert.port ?? packet.port, rule, chain: this.base };
    if (diversion.kind === "tproxy") return { ...packet, diversion };
    const destination = diversion.host ?? packet.redirectAddress;
    return { ...packet, diversion, destination, port: diversion.port };
  }

  private dropped(packet: Packet, rule: Rule | undefined): Packet {
    return { ...packet, drops: [...packet.drops, { chain: this.base, rule, packet }] };
  }
}
