import type { Config } from "../../config/config.js";
import { type ListedServer, resolvConf } from "../../dns/host-files.js";
import { isThisHost } from "../../net/locality.js";
import type { Names } from "./names.js";

const usable = new WeakMap<readonly ListedServer[], readonly ListedServer[]>();

/** The plain name servers that this host asks, less any that is the gateway itself. One array until they change. */
export function hostServers({ config, initial }: Names): readonly ListedServer[] {
  const { nameServers } = config.settings;
  const listed = nameServers.length > 0 ? nameServers : resolvConf.current.servers;
  const servers = usable.get(listed) ?? listed.filter((server) => !isGateway(server, initial));
  usable.set(listed, servers);
  return servers;
}

function isGateway({ host, port }: ListedServer, { listeners, settings }: Config): boolean {
  if (settings.dns === "virtual" && settings.virtualDnsPool.some((network) => network.contains(host))) return true;
  return listeners.some(({ at, row }) => {
    const isThere = at.host.equals(host) || (at.host.masked(0).equals(at.host) && isThisHost(host));
    return row.isNameServer && at.port === port && isThere;
  });
}
