// The open connections, searched, sorted and summed. All that is kept for it goes a minute after the last request.
import { setImmediate as nextTurn } from "node:timers/promises";
import type { ValuesOf } from "../../config/option.js";
import type { Busiest, ConnectionList, OpenConnection } from "../../dashboard/api.js";
import { formatDestination } from "../../net/address.js";
import { DIRECT_LABEL } from "../../observe/view.js";
import type { Member } from "../../schedule/member.js";
import { formatSite, siteKey } from "../../schedule/site-key.js";
import type { Gateway } from "../gateway.js";
import { OpenFlow, type Ruling } from "../open-flow.js";
import type { LISTING } from "./input.js";
import { Tallies } from "./tallies.js";

const KEPT_MS = 60_000;
/** So many flows are put into words before traffic has a turn. */
const AT_ONCE = 500;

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

  /** Oldest first. */
  open(): OpenFlow[] {
    return this.gateway.connections.list().filter((each) => each instanceof OpenFlow);
  }

  async list({ search = [], sort, limit }: ValuesOf<typeof LISTING>): Promise<ConnectionList> {
    const open = search.length > 0 ? await this.inWords(true) : this.open();
    const isFound = (flow: OpenFlow): boolean => {
      const text = this.searched(flow);
      return search.every((word) => text.includes(word));
    };
    const found = (search.length > 0 ? open.filter(isFound) : open).reverse();
    const listed = sort === "newest" ? found.slice(0, limit) : largest(found, limit);
    const connections = listed.map((flow) => this.row(flow));
    return { time: Date.now(), open: open.length, matching: found.length, connections };
  }

  async busiest(): Promise<Busiest> {
    this.stopTallying.refresh();
    this.ended ??= { since: Date.now(), sites: new Tallies(), clients: new Tallies() };
    const { ended } = this;
    this.gateway.connections.onEnded = (flow, sent, received) => {
      ended.sites.addWithinBound(siteOf(flow), sent, received);
      ended.clients.addWithinBound(String(flow.flow.source.host), sent, received);
    };
    const open = await this.inWords(false);
    const [sites, clients] = [ended.sites.copy(), ended.clients.copy()];
    for (const flow of open) {
      const { site, client, member } = this.wordsOf(flow);
      if (!member) continue;
      const { sent, received } = flow;
      sites.add(site, sent, received);
      clients.add(client, sent, received);
    }
    return { since: ended.since, sites: sites.top(), clients: clients.top() };
  }

  /** The open flows, once most have their words. */
  private async inWords(forSearch: boolean): Promise<OpenFlow[]> {
    this.forgetWords.refresh();
    const open = this.open();
    let made = 0;
    for (const flow of open) {
      const words = this.words.get(flow);
      if (forSearch ? words?.searched : words) continue;
      if (forSearch) this.searched(flow);
      else this.wordsOf(flow);
      if (++made % AT_ONCE === 0) await nextTurn();
    }
    // Some may have ended meanwhile.
    return made < AT_ONCE ? open : this.open();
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
    words.searched = [network, ...ends, user, ruling?.policy, ruling?.rule, this.tagOf(flow)].join(" ").toLowerCase();
    return words.searched;
  }

  private row(flow: OpenFlow): OpenConnection {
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
      upstream: this.tagOf(flow),
      started: Math.round(Date.now() - performance.now() + flow.startedAt),
      tx_bytes: flow.sent,
      rx_bytes: flow.received,
    };
  }

  private tagOf({ member }: OpenFlow): string | null {
    return member === this.gateway.scheduler.direct ? DIRECT_LABEL : (member?.spec.tag ?? null);
  }
}

/** A registrable domain, or an address where there is no name. */
function siteOf({ name, flow }: OpenFlow): string {
  return name === undefined ? String(flow.destination.host) : formatSite(siteKey(name, name));
}

/** Those with the most bytes, first. Only they are sorted as objects, and equals keep their order. */
function largest(flows: readonly OpenFlow[], limit: number): OpenFlow[] {
  const sizes = new Float64Array(flows.length);
  flows.forEach((flow, index) => {
    sizes[index] = flow.sent + flow.received;
  });
  const least = sizes.toSorted().at(-limit) ?? 0;
  const chosen: Array<{ flow: OpenFlow; size: number }> = [];
  let equals = 0;
  flows.forEach((flow, index) => {
    const size = sizes[index] ?? 0;
    if (size > least || (size === least && equals++ < limit)) chosen.push({ flow, size });
  });
  return chosen
    .sort((a, b) => b.size - a.size)
    .slice(0, limit)
    .map(({ flow }) => flow);
}
