// What a flow's destination is called, for the rules and for the upstream.
import type { Settings } from "../config/options.js";
import type { Flow } from "../intake/flow.js";
import type { Sniffed } from "../intake/sniff.js";
import { canonicalName } from "../net/address.js";
import { Failure } from "../net/failure.js";
import type { Ip, Prefix } from "../net/ip.js";
import { isHostOnly, isThisHost } from "../net/locality.js";
import { log } from "../observe/log.js";
import type { Query } from "../policy/rules.js";
import type { Target } from "../upstream/upstream.js";

const HTTPS_PORT = 443;

/** What routing needs of a flow. */
export type Wish = Pick<Flow, "source" | "listenPort" | "destination" | "user">;

export interface Aim {
  readonly query: Query;
  readonly target: Target;
  /** The best name there is, even one that the rules are not given. */
  readonly name: string | undefined;
  readonly alpn: readonly string[];
}

/** The settings about names, in the form that each flow needs. */
export class Naming {
  private readonly namedPorts: ReadonlySet<number>;
  private readonly settings: Settings;

  constructor(settings: Settings) {
    this.settings = settings;
    this.namedPorts = new Set(settings.remoteDns ? [HTTPS_PORT, ...settings.sniff] : settings.sniff);
  }

  /** Port 443 is read even when its names are not wanted, because a hello can be replayed if an upstream is silent. */
  shouldSniff(flow: Wish): boolean {
    return flow.destination.port === HTTPS_PORT || this.awaitsName(flow);
  }

  /** Whether sniffing could change what the rules say. */
  awaitsName({ destination }: Wish): boolean {
    return typeof destination.host !== "string" && this.readsNamesOn(destination.port);
  }

  readsNamesOn(port: number): boolean {
    return this.namedPorts.has(port);
  }

  aim(flow: Wish, { name: sniffedName, alpn }: Sniffed): Aim {
    const { listenPort, user } = flow;
    const source = flow.source.host;
    const { host, port } = flow.destination;
    const guard = (ip: Ip): Failure | undefined => guardHost(ip, source, this.settings.allowDest);
    if (typeof host === "string") {
      const name = canonicalName(host);
      const query = { listenPort, source, user, port, ip: undefined, name };
      return { query, target: { host, port, original: undefined, guard }, name, alpn };
    }
    const name = this.readsNamesOn(port) ? sniffedName : undefined;
    const replaces = name !== undefined && this.settings.remoteDns && !this.keepsAddress(name);
    const target = replaces ? { host: name, port, original: host, guard } : { host, port, original: undefined, guard };
    return { query: { listenPort, source, user, port, ip: host, name }, target, name: sniffedName, alpn };
  }

  private keepsAddress(name: string): boolean {
    return this.settings.keepAddress.some((domain) => name === domain || name.endsWith(`.${domain}`));
  }
}

/** What listens on loopback, or next door on a link, trusts connections from this host. Others must not borrow that. */
function guardHost(ip: Ip, source: Ip, allowed: readonly Prefix[]): Failure | undefined {
  if (!isHostOnly(ip) || isThisHost(source) || allowed.some((prefix) => prefix.contains(ip))) return undefined;
  const message = `refused to connect ${source} to this host's ${ip}; --allow-dest ${ip}/${ip.bits} would permit it`;
  log.limited("warn", "allow-dest", message);
  return new Failure("client", "denied", message);
}
