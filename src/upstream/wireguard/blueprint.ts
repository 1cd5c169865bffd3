import { formatDestination } from "../../net/address.js";
import type { Ip } from "../../net/ip.js";
import { ENGINE_KINDS } from "../../system/wireguard-engine.js";
import { chooseEngine } from "../../system/wireguard-needs.js";
import type { Blueprint, Fields } from "../protocol.js";
import { readWireGuardFile } from "./file.js";
import { Reach } from "./reach.js";
import { identityOf } from "./tunnels.js";
import { hostToDial, WireGuardUpstream } from "./upstream.js";

export async function readBlueprint(fields: Fields): Promise<Blueprint> {
  const engine = fields.choice("engine", ENGINE_KINDS);
  const file =
    (await fields.file("config")) ?? fields.fail("config", 'name a wg-quick file, as in "config = wg0.conf"');
  const { path } = file;
  const { device, search, ...written } = readWireGuardFile(file, "upstream", {
    warn: (line, problem) => fields.warn("config", `${path}:${line}: ${problem}`),
    fail: (line, problem) => fields.fail("config", `${path}:${line}: ${problem}`),
  });
  const reach = new Reach(device);
  if (reach.families.length === 0) {
    fields.fail("config", `${path}: no Address is of the same family as any AllowedIPs, so nothing can be carried`);
  }
  const nameServers = usableServers(written.nameServers, reach, (problem) =>
    fields.warn("config", `${path}: ${problem}`),
  );
  const network = { reach, nameServers, search };
  const peers = device.peers.map(({ endpoint, allowed }) => ({
    endpoint: endpoint ? formatDestination(endpoint) : null,
    allowed_ips: allowed.map(String),
  }));
  return {
    address: peers.find(({ endpoint }) => endpoint)?.endpoint ?? "",
    details: {
      addresses: device.addresses.map(({ ip, length }) => `${ip}/${length}`),
      dns: nameServers.map(String),
      mtu: device.mtu,
      peers,
    },
    credentials: device.privateKey,
    carriesUdp: true,
    mark: device.mark,
    nameServers,
    udpPort: device.listenPort === 0 ? undefined : { port: device.listenPort, owner: identityOf({ engine, device }) },
    serverKeys: device.peers.map(({ publicKey }) => publicKey),
    serves: (to) => hostToDial(to, network) !== undefined,
    verify: async () => void (await chooseEngine(engine)),
    create: (_, host) => new WireGuardUpstream({ path, engine, device }, network, host),
  };
}

function usableServers(servers: readonly Ip[], reach: Reach, warn: (problem: string) => void): Ip[] {
  const usable = servers.filter((server) => reach.has(server));
  if (usable.length > 0 || (servers.length === 0 && !reach.isDefaultRoute)) return usable;
  const lack = servers.length > 0 ? "the tunnel reaches none of its DNS servers" : "there is no DNS";
  warn(`${lack}, so it carries no connection that has only a name; give DNS an address within AllowedIPs`);
  return usable;
}
