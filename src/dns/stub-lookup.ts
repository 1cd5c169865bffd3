import { canonicalName } from "../net/address.js";
import { listedAddresses, MOST_SEARCH_DOMAINS, resolvConf } from "./host-files.js";
import { gather, searchFor } from "./questions.js";
import type { Found } from "./resolver.js";

type Channel = import("node:dns/promises").Resolver;

/** Resolves through /etc/hosts and the name servers of /etc/resolv.conf, any number of names at once. */
export class StubLookup {
  private channel: Channel | undefined = undefined;
  private madeFor: unknown = undefined;

  async find(givenName: string): Promise<Found> {
    const listed = listedAddresses(canonicalName(givenName));
    if (listed.length > 0) return { addresses: listed };
    const settings = resolvConf.current;
    if (!this.channel || this.madeFor !== settings) {
      // A new channel reads the servers from the file for itself.
      this.channel = new (process.getBuiltinModule("node:dns").promises.Resolver)({ timeout: 1500, tries: 2 });
      this.madeFor = settings;
    }
    const { channel } = this;
    return searchFor(givenName, settings.search.slice(0, MOST_SEARCH_DOMAINS), (name) =>
      gather([channel.resolve4(name, { ttl: true }), channel.resolve6(name, { ttl: true })]),
    );
  }

  /** Fails the questions that are open, which would keep the process alive. */
  close(): void {
    this.channel?.cancel();
  }
}
