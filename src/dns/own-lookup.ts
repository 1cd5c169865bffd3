// The gateway's resolver for where the system's will not do: its sockets carry a mark, and it knows of the capture.
import { canonicalName, type Endpoint } from "../net/address.js";
import type { Ip } from "../net/ip.js";
import { isThisHost } from "../net/locality.js";
import { AnswerCache } from "./answer-cache.js";
import { type ListedServer, listedAddresses, MOST_SEARCH_DOMAINS, resolvConf } from "./host-files.js";
import { type Found, unresolved } from "./resolver.js";
import { type NameServer, plainServer } from "./server-exchange.js";
import { ServerLookup } from "./server-lookup.js";

export interface OwnSettings {
  readonly mark: number;
  /** The plain servers to ask. The same array for as long as they stay the same. */
  servers(): readonly ListedServer[];
  /** Asked where those are this gateway itself, or lead back to it. */
  readonly lastResort: Endpoint;
  isVirtual(ip: Ip): boolean;
}

export class OwnLookup {
  private readonly settings: OwnSettings;
  private readonly lastResort: ServerLookup;
  private usual: { readonly servers: readonly ListedServer[]; readonly lookup: ServerLookup } | undefined = undefined;
  /** The questions that are on their way. */
  private readonly asking = new Set<{ readonly name: string; readonly of: Ip }>();

  constructor(settings: OwnSettings) {
    this.settings = settings;
    this.lastResort = cachingLookup([plainServer(settings.lastResort, () => ({ mark: settings.mark }))]);
  }

  /** `through` takes the place of the plain servers. */
  async find(name: string, through?: ServerLookup): Promise<Found> {
    const listed = listedAddresses(canonicalName(name));
    if (listed.length > 0) return { addresses: listed };
    const found = await (through ?? this.usualLookup()).find(name);
    if (!found.addresses.some(this.settings.isVirtual)) return found;
    // A resolver that forwards to this gateway had kept its answer to a client.
    const real = through ? found : await this.lastResort.find(name);
    if (!real.addresses.some(this.settings.isVirtual)) return real;
    throw unresolved("its address is in --virtual-dns-pool; exempt --mark from the capture, or choose another pool");
  }

  /** Whether a query that has come in is one of these, which the resolver that was asked is passing on. */
  isPassedOn(name: string, source: Ip): boolean {
    for (const { name: asked, of } of this.asking) {
      if (asked === name && (of.equals(source) || (isThisHost(of) && isThisHost(source)))) return true;
    }
    return false;
  }

  private usualLookup(): ServerLookup {
    const servers = this.settings.servers();
    if (servers.length === 0) return this.lastResort;
    if (this.usual?.servers !== servers) {
      this.usual = { servers, lookup: cachingLookup(servers.map((at) => this.watched(at))) };
    }
    return this.usual.lookup;
  }

  private watched(at: ListedServer): NameServer {
    const { label, exchange } = plainServer(at, () => ({ mark: this.settings.mark }));
    return {
      label,
      exchange: (query, scope) => {
        const question = { name: query.name, of: at.host };
        this.asking.add(question);
        return exchange(query, scope).finally(() => this.asking.delete(question));
      },
    };
  }
}

export function cachingLookup(servers: readonly NameServer[]): ServerLookup {
  return new ServerLookup(servers, resolvConf.current.search.slice(0, MOST_SEARCH_DOMAINS), [4, 6], new AnswerCache());
}
