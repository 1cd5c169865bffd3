// The open connections, searched, sorted and summed. All that is kept for it goes a minute after the last request.
import { setImmediate as nextTurn } from "node:timers/promises";
import type { ValuesOf } from "../../config/option.js";
import type { Busiest, ConnectionList, OpenConnection } from "../../dashboard/api.js";
import { formatDestination } from "../../net/address.js";
import { type Member, tagOf } from "../../schedule/member.js";
import { formatSite, siteKey } from "../../schedule/site-key.js";
import type { Gateway } from "../gateway.js";
import { OpenFlow, type Ruling } from "../open-flow.js";
import type { LISTING } from "./input.js";
import { Tallies } from "./tallies.js";

const KEPT_MS = 60_000;
/** How long traffic may have to wait for its turn. */
const SLICE_MS = 1;
const BETWEEN_CLOCK_READINGS = 64;

/** Taken while the flow is sure to be open. */
interface Reading extends Pick<OpenFlow, "member" | "sent" | "received"> {
  readonly flow: OpenFlow;
}

/** Text about one flow, which holds until it is routed anew or changes its upstream. */
interface Words {
  readonly ruling: Ruling | undefined;
  readonly member: Member | undefined;
  readonly client: string;
  readonly site: string;
  searched: string | undefined;
}

export class Flows {
  private readonly gateway: Gateway;
  private words = new WeakMap<OpenFlow, Words>();
  private ended: { readonly since: number; readonly sites: Tallies; readonly clients: Tallies } | undefined = undefined;
  private readonly forgetWords = setTimeout(() => (this.words = new WeakMap()), KEPT_MS).unref();
  private readonly stopTallying = setTimeout(() => {
    this.ended = this.gateway.connections.onEnded = undefined;
  }, KEPT_MS).unref();

  constructor(gateway: Gateway) {
    this.gateway = gateway;
  }

  async list({ search = [], sort, limit }: ValuesOf<typeof LISTING>): Promise<ConnectionList> {
    const found: Reading[] = [];
    const open = await this.visit((flow) => {
      const text = search.length > 0 ? this.searched(flow) : "";
      for (const word of search) if (!text.includes(word)) return;
      found.push({ flow, member: flow.member, sent: flow.sent, received: flow.received });
    });
    found.reverse();
    const listed = sort === "newest" ? found.slice(0, limit) : largest(found, limit);
    return { time: Date.now(), open, matching: found.length, connections: listed.map((each) => this.row(each)) };
  }

  async busiest(): Promise<Busiest> {
    this.stopTallying.refresh();
    this.ended ??= { since: Date.now(), sites: new Tallies(), clients: new Tallies() };
    const { ended } = this;
    this.gateway.connections.onEnded = (flow, sent, received) => {
      ended.sites.addWithinBound(siteOf(flow), sent, received);
      ended.clients.addWithinBound(String(flow.flow.source.host), sent, received);
    };
    // Copied first, so that a flow that ends during the visit is not counted twice.
    const [sites, clients] = [ended.sites.copy(), ended.clients.copy()];
    await this.visit((flow) => {
      if (!flow.member) return;
      const { site, client } = this.wordsOf(flow);
      const { sent, received } = flow;
      sites.add(site, sent, received);
      clients.add(client, sent, received);
    });
    return { since: ended.since, sites: sites.top(), clients: clients.top() };
  }

  /** Shows it each flow that is open now, oldest first, unless that ends before its turn. Gives their number. */
  private async visit(visitor: (flow: OpenFlow) => void): Promise<number> {
    this.forgetWords.refresh();
    const newest = OpenFlow.lastId;
    let count = 0;
    let pauseAt = performance.now() + SLICE_MS;
    for (const flow of this.gateway.connections.values()) {
      if (!(flow instanceof OpenFlow) || flow.id > newest) continue;
      visitor(flow);
      if (++count % BETWEEN_CLOCK_READINGS !== 0 || performance.now() < pauseAt) continue;
      await nextTurn();
      pauseAt = performance.now() + SLICE_MS;
    }
    return count;
  }

  private wordsOf(flow: OpenFlow): Words {
    const { ruling, member } = flow;
    const known = this.words.get(flow);
    if (known && known.ruling === ruling && known.member === member) return known;
    const words = { ruling, member, client: String(flow.flow.source.host), site: siteOf(flow), searched: undefined };
    this.words.set(flow, words);
    return words;
  }

  private searched(flow: OpenFlow): string {
    const words = this.wordsOf(flow);
    if (words.searched !== undefined) return words.searched;
    const { network = "tcp", source, destination, user } = flow.flow;
    const { ruling, name } = flow;
    const ends = [formatDestination(source), formatDestination(destination), name && `${name}:${destination.port}`];
    words.searched = [network, ...ends, user, ruling?.policy, ruling?.rule, this.tagOf(flow.member)]
      .join(" ")
      .toLowerCase();
    return words.searched;
  }

  private row({ flow, member, sent, received }: Reading): OpenConnection {
    const { network = "tcp", source, destination, user } = flow.flow;
    const { host, port } = destination;
    const { ruling } = flow;
    return {
      id: flow.id,
      network,
      src_ip: String(source.host),
      src_port: source.port,
      user: user ?? null,
      dst_ip: typeof host === "string" ? null : String(host),
      dst_port: port,
      domain: flow.name ?? (typeof host === "string" ? host : null),
      policy: ruling?.policy ?? null,
      rule: ruling?.rule ?? null,
      upstream: this.tagOf(member),
      started: Math.round(Date.now() - performance.now() + flow.startedAt),
      tx_bytes: sent,
      rx_bytes: received,
    };
  }

  private tagOf(member: Member | undefined): string | null {
    return member ? tagOf(member, this.gateway.scheduler.direct) : null;
  }
}

/** A registrable domain, or an address where there is no name. */
function siteOf({ name, flow }: OpenFlow): string {
  return name === undefined ? String(flow.destination.host) : formatSite(siteKey(name, name));
}

/** Those with the most bytes, first. Only they are sorted as objects, and equals keep their order. */
function largest(readings: readonly Reading[], limit: number): Reading[] {
  const sizeOf = ({ sent, received }: Reading): number => sent + received;
  const least = new Float64Array(readings.map(sizeOf)).sort().at(-limit) ?? 0;
  const above = readings.filter((each) => sizeOf(each) > least).sort((a, b) => sizeOf(b) - sizeOf(a));
  return above.concat(readings.filter((each) => sizeOf(each) === least)).slice(0, limit);
}
