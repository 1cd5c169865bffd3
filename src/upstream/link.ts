// Upstreams that are a network rather than a server: this host connects to the destination itself, over one link.
import { type Lookup, Resolver } from "../dns/resolver.js";
import type { ServerLookup } from "../dns/server-lookup.js";
import type { Egress } from "../net/egress.js";
import { Failure } from "../net/failure.js";
import type { Ip } from "../net/ip.js";
import { onDemand } from "../net/on-demand.js";
import type { DialOptions } from "../net/tcp-socket.js";
import { HostDialer } from "./host-dialer.js";
import type { Host } from "./upstream.js";

const loadLookup = onDemand<typeof import("../dns/server-lookup.js")>(import.meta.url, "../dns/server-lookup.js");

export interface Link {
  readonly families: ReadonlyArray<4 | 6>;
  carries(ip: Ip): boolean;
  /** Completes "the address ..." for one that it does not carry. */
  readonly refusal: string;
  /** A failure where the link has no way there now. */
  egress(to: Ip): Egress | Failure;
}

type Resolvers = Pick<Host, "servers" | "destinations">;

export class LinkDialer extends HostDialer {
  private readonly link: Link;

  constructor(link: Link, { servers, destinations }: Resolvers) {
    super(servers, destinations);
    this.link = link;
  }

  protected override optionsFor(ip: Ip, speaksFirst: boolean | undefined): DialOptions | Failure {
    const { link } = this;
    if (!link.carries(ip))
      return new Failure("destination", "unsupported-address", `the address ${ip} ${link.refusal}`);
    const egress = link.egress(ip);
    return egress instanceof Failure ? egress : { ...egress, speaksFirst };
  }
}

/** Resolvers that ask `nameServers`, over the link. */
export function resolversOn(link: Link, nameServers: readonly Ip[], search: readonly string[] = []): Resolvers {
  const egressTo = (host: Ip) => (): Egress => {
    const egress = link.egress(host);
    if (egress instanceof Failure) throw egress;
    return egress;
  };
  let loaded: ServerLookup | undefined;
  const lookup: Lookup = async (name) => {
    if (!loaded) {
      const { plainServer, ServerLookup } = loadLookup();
      const servers = nameServers.map((host) => plainServer({ host, port: 53 }, egressTo(host)));
      loaded = new ServerLookup(servers, search, link.families);
    }
    return loaded.find(name);
  };
  return { servers: new Resolver(lookup), destinations: new Resolver(lookup) };
}
