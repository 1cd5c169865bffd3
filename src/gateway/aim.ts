// What a flow's destination is called, for the rules and for the upstream.
import type { Config } from "../config/config.js";
import type { Settings } from "../config/options.js";
import type { VirtualAddresses } from "../dns/virtual/addresses.js";
import type { Flow, UdpFlow } from "../intake/flow.js";
import type { Sniffed } from "../intake/sniff.js";
import { canonicalName, isWithin } from "../net/address.js";
import { Failure } from "../net/failure.js";
import type { Ip } from "../net/ip.js";
import type { Query } from "../policy/rules.js";
import type { Target } from "../upstream/upstream.js";
import { guard as guardAddress } from "./reach.js";

const HTTPS_PORT = 443;
const STANDS_FOR_NOTHING = new Failure(
  "destination",
  "host-unreachable",
  "the address is in --virtual-dns-pool but stands for no name; the client must look the name up again",
);

/** What routing needs of a flow. */
export type Wish = Pick<Flow, "source" | "listenPort" | "destination" | "user" | "reach" | "isPlain"> &
  Partial<Pick<UdpFlow, "network" | "isMultiplexed">>;

export interface Aim {
  readonly query: Query;
  readonly target: Target;
  /** The best name there is, even one that the rules are not given. */
  readonly name: string | undefined;
  readonly alpn: readonly string[];
  /** Present if there is no such destination, whatever the rules say. */
  readonly refusal?: Failure;
}

/** The settings about names, in the form that each flow needs. */
export class Naming {
  private readonly namedPorts: ReadonlySet<number>;
  private readonly settings: Settings;
  private readonly isExit: boolean;
  private readonly virtual: VirtualAddresses | undefined;

  constructor({ settings, upstreams, routeScript }: Config, virtual: VirtualAddresses | undefined) {
    this.virtual = virtual;
    this.isExit = upstreams.length === 0 && !routeScript;
    this.settings = settings;
    this.namedPorts = new Set(settings.remoteDns ? [HTTPS_PORT, ...settings.sniff] : settings.sniff);
  }

  /** Port 443 is read even when its names are not wanted, because a hello can be replayed if an upstream is silent. */
  shouldSniff(flow: Wish): boolean {
    if (flow.isPlain) return false;
    // An exit has no use for the hello, and the gateway in front of it needs the true answer.
    const wantsHello = flow.reach !== "public" || !this.isExit;
    return (flow.destination.port === HTTPS_PORT && wantsHello) || this.awaitsName(flow);
  }

  /** Whether sniffing could change what the rules say. */
  awaitsName({ destination: { host, port } }: Wish): boolean {
    return typeof host !== "string" && this.readsNamesOn(port) && !this.virtual?.covers(host);
  }

  readsNamesOn(port: number): boolean {
    return this.namedPorts.has(port);
  }

  aim(flow: Wish, { name: sniffedName, alpn }: Sniffed): Aim {
    const { network, listenPort, user, reach } = flow;
    const client = flow.isMultiplexed ? undefined : flow.source;
    const source = flow.source.host;
    const { port } = flow.destination;
    const host = this.hostOf(flow);
    const guard = (ip: Ip): Failure | undefined => guardAddress(ip, source, reach, this.settings.allowDest);
    if (typeof host === "string") {
      const name = canonicalName(host);
      const query = { network, listenPort, source, user, port, ip: undefined, name };
      return { query, target: { host, port, original: undefined, guard, client }, name, alpn };
    }
    const name = this.readsNamesOn(port) ? sniffedName : undefined;
    // A destination that the administrator chose is not the client's to change.
    const replaces = name !== undefined && this.settings.remoteDns && reach !== "any" && !this.keepsAddress(name);
    const target = replaces
      ? { host: name, port, original: host, guard, client }
      : { host, port, original: undefined, guard, client };
    const aim = { query: { network, listenPort, source, user, port, ip: host, name }, target, name: sniffedName, alpn };
    return this.virtual?.covers(host) ? { ...aim, refusal: STANDS_FOR_NOTHING } : aim;
  }

  /** A real flow goes there, which keeps a virtual address from being reused. */
  use({ destination: { host } }: Wish): void {
    if (typeof host !== "string") this.virtual?.use(host);
  }

  /** Clients from the Internet are not to find out which names have been looked up here. */
  private hostOf({ destination: { host }, reach }: Wish): Ip | string {
    return typeof host === "string" || reach === "public" ? host : (this.virtual?.nameOf(host) ?? host);
  }

  private keepsAddress(name: string): boolean {
    return isWithin(name, this.settings.keepAddress);
  }
}
