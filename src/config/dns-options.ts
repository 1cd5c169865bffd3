import { type Destination, type Endpoint, isHostName, parseDestination } from "../net/address.js";
import { Ip, type Prefix } from "../net/ip.js";
import { type Given, list, type Option, single } from "./option.js";
import { SettingsError } from "./settings-error.js";
import * as value from "./values.js";
import type { Warnings } from "./warnings.js";

const DEFAULT_POOL = "198.18.0.0/15,fd74:7572:6e00::/64";

export interface DotServer extends Destination {
  /** What its certificate must name. */
  readonly name: string;
}

const nameServer: value.Value<Endpoint> = {
  name: "IP[:PORT]",
  expected: "the IP address of a name server, as in 192.0.2.1 or [2001:db8::1]:5353",
  parse(text) {
    const { host, port = 53 } = parseDestination(text, 53) ?? {};
    return host instanceof Ip ? { host, port } : undefined;
  },
};

const dotServer: value.Value<DotServer> = {
  name: "HOST[:PORT]",
  expected: "a name, an address, or an address with its certificate's name, as in 192.0.2.1#dns.example.net",
  parse(text) {
    const [address = "", name, ...more] = text.split("#");
    const to = parseDestination(address, 853);
    if (!to || more.length > 0 || (name !== undefined && !isHostName(name))) return undefined;
    return { ...to, name: name ?? String(to.host) };
  },
};

const poolNetwork: value.Value<Prefix> = {
  name: "CIDR",
  expected: "a network of at least four addresses that is in use nowhere, as in 198.18.0.0/15",
  parse(text, context) {
    const prefix = value.prefix.parse(text, context);
    return prefix && prefix.length >= 8 && prefix.network.bits - prefix.length >= 2 ? prefix : undefined;
  },
};

function pool(): Option<readonly Prefix[]> {
  const option = list(poolNetwork, {
    flag: "virtual-dns-pool",
    help: "Networks that virtual addresses come from, IPv4 and IPv6",
    needsRestart: true,
  });
  function read(given: readonly Given[], warnings: Warnings): readonly Prefix[] {
    const networks = option.read(given[0] ? given : [{ text: DEFAULT_POOL, place: "", directory: "." }], warnings);
    for (const one of networks) {
      const other = networks.find((each) => each !== one && each.contains(one.network));
      if (other) throw new SettingsError(`${given[0]?.place}: ${one} and ${other} overlap; keep one of them`);
    }
    return networks;
  }
  return { ...option, default: DEFAULT_POOL, read };
}

export const dnsOptions = {
  dns: single(value.choice("MODE", ["direct", "over-tcp", "virtual"]), {
    flag: "dns",
    help: "Captured DNS: direct carries it like any flow, over-tcp by TCP, virtual answers with addresses that stand for names",
    default: "direct",
  }),
  dnsAddr: single(nameServer, {
    flag: "dns-addr",
    help: "Name server that is asked, through the upstreams, in place of a private one and for dns://",
    default: "8.8.8.8",
  }),
  virtualDnsPool: pool(),
  realDns: list(value.domain, {
    flag: "real-dns",
    help: "Domains that get their real addresses under --dns virtual, each with the names below it",
  }),
  nameServers: list(nameServer, {
    flag: "name-servers",
    help: "Name servers for the gateway's own lookups, in place of those in /etc/resolv.conf",
  }),
  dotServer: list(dotServer, {
    flag: "dot-server",
    help: "DNS-over-TLS servers for the gateway's own lookups; ADDRESS#NAME gives the certificate's name",
  }),
};
