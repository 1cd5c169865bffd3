import { asFailure, Failure } from "../../net/failure.js";
import type { Ip } from "../../net/ip.js";
import type { Scope } from "../../net/scope.js";
import type { Stream } from "../../net/stream.js";
import type { Datagrams } from "../../net/udp/datagrams.js";
import { type Link, LinkDialer, resolversOn } from "../link.js";
import type { Dialer, Host, Target, Upstream } from "../upstream.js";
import type { Reach } from "./reach.js";
import type { Tunnel, TunnelSettings } from "./tunnel.js";
import { tunnelFor } from "./tunnels.js";

const NO_DNS = new Failure("destination", "unsupported-address", "the WireGuard file has no DNS to resolve names with");
const OUTSIDE = "is outside the tunnel's AllowedIPs";

/** What lies behind a tunnel. */
export interface Network {
  readonly reach: Reach;
  readonly nameServers: readonly Ip[];
  readonly search: readonly string[];
}

/** Undefined where the tunnel is no way there. A name is never resolved outside it. */
export function hostToDial({ host, original }: Target, { reach, nameServers }: Network): Ip | string | undefined {
  if (typeof host !== "string") return reach.has(host) ? host : undefined;
  const hasDns = nameServers.length > 0;
  if (!original) return hasDns ? host : undefined;
  if (reach.has(original)) return hasDns ? host : original;
  // The name may have an address of the other family. But a way to a few networks is not asked about every name.
  return hasDns && reach.isDefaultRoute ? host : undefined;
}

export class WireGuardUpstream implements Upstream {
  readonly pipelined = false;
  private readonly settings: TunnelSettings;
  private readonly network: Network;
  private readonly host: Host;
  private way: { readonly tunnel: Tunnel; readonly dialer: Dialer } | undefined = undefined;
  private closed = false;

  constructor(settings: TunnelSettings, network: Network, host: Host) {
    const { device } = settings;
    this.settings = { ...settings, device: { ...device, mark: device.mark || host.mark } };
    this.network = network;
    this.host = host;
  }

  connect(to: Target, scope: Scope): Promise<Stream> {
    return this.through(to, scope, (dialer, inside) => dialer.dial(inside, scope));
  }

  associate(to: Target, scope: Scope): Promise<Datagrams> {
    return this.through(to, scope, (dialer, inside) => dialer.associate(inside, scope));
  }

  close(): void {
    if (!this.closed) this.way?.tunnel.release();
    this.closed = true;
  }

  private async through<T>(to: Target, scope: Scope, open: (dialer: Dialer, to: Target) => Promise<T>): Promise<T> {
    const host = hostToDial(to, this.network);
    if (host === undefined) throw refusalOf(to.original ?? to.host);
    if (!this.way || this.way.tunnel.isOver) this.way = this.open();
    const { tunnel, dialer } = this.way;
    tunnel.dials++;
    try {
      if (!tunnel.isUp) await scope.within(tunnel.ready);
      return await open(dialer, { host, port: to.port, guard: to.guard, client: to.client, reached: to.reached });
    } catch (error) {
      const { fault, reason, message } = asFailure(error);
      if (fault !== "upstream") throw error;
      throw tunnel.failure ?? new Failure("destination", reason, message);
    } finally {
      tunnel.dials--;
    }
  }

  private open(): { tunnel: Tunnel; dialer: Dialer } {
    const tunnel = tunnelFor(this.settings, this.host.servers, this.closed);
    if (!this.closed) tunnel.users++;
    const { reach, nameServers, search } = this.network;
    const link: Link = {
      families: reach.families,
      carries: (ip) => reach.has(ip),
      refusal: OUTSIDE,
      egress: () => tunnel.egress,
    };
    return { tunnel, dialer: new LinkDialer(link, resolversOn(link, nameServers, search)) };
  }
}

function refusalOf(host: Ip | string): Failure {
  if (typeof host === "string") return NO_DNS;
  return new Failure("destination", "unsupported-address", `the address ${host} ${OUTSIDE}`);
}
