// Gives any upstream UDP, by way of a udpgw server that it reaches over TCP.
import { type Destination, formatDestination } from "../../net/address.js";
import { asFailure, Failure } from "../../net/failure.js";
import type { Scope } from "../../net/scope.js";
import type { Stream } from "../../net/stream.js";
import type { Datagrams } from "../../net/udp/datagrams.js";
import { FRAMINGS, type Framing } from "../../protocol/udpgw.js";
import { addressesOf } from "../addresses.js";
import type { Blueprint } from "../protocol.js";
import type { Host, Target, Upstream } from "../upstream.js";
import { Link } from "./link.js";

export interface UdpgwSettings {
  /** As the upstream's server sees it. */
  readonly server: Destination;
  readonly framing: Framing["name"];
  readonly connections: number;
  readonly keepAliveMs: number;
}

/**
 * `share` is how many flows a connection gets before another is opened. More connections mean that a lost segment holds
 * up fewer flows, but badvpn's server by default takes three of them from all its clients, with 256 flows on each. It
 * also hangs up after 20 s of silence.
 */
const HABITS = {
  tun2proxy: { share: 1, longestSilenceMs: Infinity },
  badvpn: { share: 256, longestSilenceMs: 10_000 },
} as const;

export function withUdpgw(blueprint: Blueprint, settings: UdpgwSettings): Blueprint {
  return {
    ...blueprint,
    carriesUdp: true,
    dialsUdp: false,
    create(dialer, host) {
      const carrier = blueprint.create(dialer, host);
      const links = new Links(carrier, host, settings);
      return {
        pipelined: carrier.pipelined,
        ...(carrier.prepare && { prepare: carrier.prepare.bind(carrier) }),
        ...(carrier.check && { check: carrier.check.bind(carrier) }),
        connect: carrier.connect.bind(carrier),
        associate: (to, scope) => links.associate(to, scope),
        close() {
          links.close();
          carrier.close();
        },
      };
    },
  };
}

class Links {
  private readonly carrier: Upstream;
  private readonly host: Host;
  private readonly settings: UdpgwSettings;
  private links: Link[] = [];
  private isClosed = false;

  constructor(carrier: Upstream, host: Host, settings: UdpgwSettings) {
    this.carrier = carrier;
    this.host = host;
    this.settings = settings;
  }

  async associate(to: Target, scope: Scope): Promise<Datagrams> {
    const host = this.settings.framing === "badvpn" ? await this.addressOf(to, scope) : to.host;
    if (scope.failure) throw scope.failure;
    const flow = this.choose().carry({ host, port: to.port }, scope);
    if (this.isClosed) this.close();
    return flow;
  }

  close(): void {
    this.isClosed = true;
    for (const link of this.links.splice(0)) link.retire();
  }

  private choose(): Link {
    const { framing, connections, keepAliveMs } = this.settings;
    const { share, longestSilenceMs } = HABITS[framing];
    this.links = this.links.filter(({ isRetired }) => !isRetired).sort((a, b) => a.flows.size - b.flows.size);
    const [freest] = this.links;
    if (freest && (freest.flows.size < share || this.links.length >= connections)) return freest;
    const link = new Link((scope) => this.connect(scope), FRAMINGS[framing], Math.min(keepAliveMs, longestSilenceMs));
    this.links.push(link);
    return link;
  }

  private async connect(scope: Scope): Promise<Stream> {
    const { server } = this.settings;
    try {
      return await this.carrier.connect(server, scope);
    } catch (error) {
      const { fault, reason, message } = asFailure(error);
      // What is a destination to the upstream is here a part of it.
      if (fault !== "destination") throw error;
      throw new Failure("upstream", reason, `cannot reach the udpgw server ${formatDestination(server)}: ${message}`);
    }
  }

  /** IPv4 is preferred, since every server has that. */
  private async addressOf(to: Target, scope: Scope): Promise<Destination["host"]> {
    const found = await addressesOf(to.original ?? to.host, this.host, scope);
    return found.reduce((best, ip) => (ip.family < best.family ? ip : best));
  }
}
