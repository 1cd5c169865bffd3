import type { DotServer } from "../../config/dns-options.js";
import { isInLocalDomain, isInSearchDomain, isSingleLabel } from "../../dns/local-names.js";
import { cachingLookup, OwnLookup } from "../../dns/own-lookup.js";
import { type Found, Resolver } from "../../dns/resolver.js";
import type { ServerLookup } from "../../dns/server-lookup.js";
import { StreamServer } from "../../dns/stream-server.js";
import { canonicalName, parseHost } from "../../net/address.js";
import { asFailure, Failure } from "../../net/failure.js";
import type { Ip } from "../../net/ip.js";
import { onDemand } from "../../net/on-demand.js";
import { HostDialer } from "../../upstream/host-dialer.js";
import type { TlsDialer } from "../../upstream/tls-dialer.js";
import { hostServers } from "./host-servers.js";
import type { Names } from "./names.js";

const loadTlsDialer = onDemand<typeof import("../../upstream/tls-dialer.js")>(
  import.meta.url,
  "../../upstream/tls-dialer.js",
);

/** The gateway's own lookups under one set of settings. They go straight from this host, with its mark. */
export class OwnResolver {
  private readonly plain: OwnLookup;
  private readonly tlsServers: readonly StreamServer[];
  private readonly byTls: ServerLookup | undefined;

  constructor(names: Names) {
    const { mark, dnsAddr, dotServer } = names.config.settings;
    const isVirtual = (ip: Ip): boolean => names.virtual?.covers(ip) === true;
    this.plain = new OwnLookup({ mark, servers: () => hostServers(names), lastResort: dnsAddr, isVirtual });
    const bootstrap = new Resolver((name) => this.plain.find(name));
    const dialer = Object.assign(new HostDialer(bootstrap, bootstrap), { mark });
    this.tlsServers = dotServer.map((server) => tlsServer(server, dialer));
    this.byTls = dotServer.length > 0 ? cachingLookup(this.tlsServers) : undefined;
  }

  find(givenName: string): Promise<Found> {
    const name = canonicalName(givenName);
    const isLocal = isSingleLabel(name) || isInLocalDomain(name) || isInSearchDomain(name);
    return this.plain.find(givenName, isLocal ? undefined : this.byTls);
  }

  isPassedOn(name: string, source: Ip): boolean {
    return this.plain.isPassedOn(name, source);
  }

  retire(): void {
    for (const server of this.tlsServers) server.retire();
  }

  close(): void {
    for (const server of this.tlsServers) server.close();
  }
}

function tlsServer({ host, port, name }: DotServer, dialer: HostDialer): StreamServer {
  const settings = { name: parseHost(name) ?? name, ca: undefined, pins: [], identity: undefined };
  let tls: TlsDialer | undefined;
  return new StreamServer(`${host} by TLS`, async (scope) => {
    const { TlsDialer } = loadTlsDialer();
    tls ??= new TlsDialer(dialer, { host, port }, settings);
    const link = await tls.dial([], scope).catch((error: unknown) => {
      const { fault, reason, message } = asFailure(error);
      // The dialer's advice names the keys of an upstream.
      const advised = message
        .replace('check "tls name"', "give --dot-server as ADDRESS#NAME")
        .replace('set "tls ca" or "tls pin"', "add its authority to this host's, or set SSL_CERT_FILE");
      throw new Failure(fault, reason, advised);
    });
    return link.stream();
  });
}
