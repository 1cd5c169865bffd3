// What /etc/hosts and /etc/resolv.conf say now.
import { canonicalName, type Endpoint } from "../net/address.js";
import { Ip, LOOPBACK } from "../net/ip.js";
import { SystemFile } from "./system-file.js";

const LOCALHOST = [LOOPBACK, new Ip(0, 0, 0, 1)];
const MOST_SERVERS = 3;
/** Of those that a lookup tries. */
export const MOST_SEARCH_DOMAINS = 3;

export interface ListedServer extends Endpoint {
  /** The interface of a link-local one. */
  readonly device?: string | undefined;
}

const hosts = new SystemFile("/etc/hosts", readHosts);

/** `current` is a new object whenever the file has changed. */
export const resolvConf = new SystemFile("/etc/resolv.conf", readResolvConf);

/** `name` is canonical. */
export function listedAddresses(name: string): readonly Ip[] {
  return hosts.current.get(name) ?? (name === "localhost" || name.endsWith(".localhost") ? LOCALHOST : []);
}

export function readHosts(lines: string[][]): Map<string, Ip[]> {
  const listed = new Map<string, Ip[]>();
  for (const [address = "", ...names] of lines) {
    const ip = Ip.parse(address);
    if (!ip) continue;
    for (const name of names.map(canonicalName)) {
      const ips = listed.get(name);
      if (ips) ips.push(ip);
      else listed.set(name, [ip]);
    }
  }
  return listed;
}

export function readResolvConf(lines: string[][]): { servers: ListedServer[]; search: string[] } {
  const servers = lines.flatMap(([keyword, text = ""]) => {
    const [address = "", device] = text.split("%");
    const host = keyword === "nameserver" ? Ip.parse(address) : undefined;
    return host ? { host, port: 53, device } : [];
  });
  const search = lines.findLast(([keyword]) => keyword === "search" || keyword === "domain")?.slice(1) ?? [];
  return {
    servers: servers.length > 0 ? servers.slice(0, MOST_SERVERS) : [{ host: LOOPBACK, port: 53 }],
    search: search.map(canonicalName).filter((domain) => domain !== ""),
  };
}
