import { canonicalName } from "../net/address.js";
import { messageOf } from "../net/failure.js";
import { Ip, LOOPBACK } from "../net/ip.js";
import { gather, searchOrder } from "./questions.js";
import { type Found, unresolved } from "./resolver.js";
import { SystemFile } from "./system-file.js";

const LOCALHOST = [LOOPBACK, new Ip(0, 0, 0, 1)];

type Channel = import("node:dns/promises").Resolver;

/** Resolves through /etc/hosts and the name servers of /etc/resolv.conf, any number of names at once. */
export class StubLookup {
  private readonly hosts = new SystemFile("/etc/hosts", readHosts);
  private readonly servers = new SystemFile("/etc/resolv.conf", readResolvConf);
  private channel: Channel | undefined = undefined;

  async find(givenName: string): Promise<Found> {
    const name = canonicalName(givenName);
    const listed =
      this.hosts.current.get(name) ?? (name === "localhost" || name.endsWith(".localhost") ? LOCALHOST : []);
    if (listed.length > 0) return { addresses: listed };
    const { channel, search } = this.servers.current;
    this.channel = channel;
    let cause: unknown;
    for (const candidate of searchOrder(givenName, search)) {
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

function readHosts(lines: string[][]): Map<string, Ip[]> {
  const hosts = new Map<string, Ip[]>();
  for (const [address = "", ...names] of lines) {
    const ip = Ip.parse(address);
    if (ip) for (const name of names.map(canonicalName)) hosts.set(name, [...(hosts.get(name) ?? []), ip]);
  }
  return hosts;
}

/** A new channel reads the servers from the file for itself. */
function readResolvConf(lines: string[][]): { channel: Channel; search: string[] } {
  const { Resolver } = process.getBuiltinModule("node:dns").promises;
  const search = lines.findLast(([keyword]) => keyword === "search" || keyword === "domain")?.slice(1, 4) ?? [];
  return { channel: new Resolver({ timeout: 1500, tries: 2 }), search };
}
