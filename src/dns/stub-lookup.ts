import { canonicalName } from "../net/address.js";
import { messageOf } from "../net/failure.js";
import { listedAddresses, MOST_SEARCH_DOMAINS, resolvConf } from "./host-files.js";
import { gather, searchOrder } from "./questions.js";
import { type Found, unresolved } from "./resolver.js";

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
    let cause: unknown;
    for (const candidate of searchOrder(givenName, settings.search.slice(0, MOST_SEARCH_DOMAINS))) {
      try {
        return await askBothFamilies(channel, candidate);
      } catch (error) {
        cause = error;
      }
    }
    throw unresolved(messageOf(cause));
  }

  /** Fails the questions that are open, which would keep the process alive. */
  close(): void {
    this.channel?.cancel();
  }
}

function askBothFamilies(channel: Channel, name: string): Promise<Found> {
  return gather([channel.resolve4(name, { ttl: true }), channel.resolve6(name, { ttl: true })]);
}
