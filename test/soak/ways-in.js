// How clients reach the gateway. The firewall chooses a way of capture by the destination's address.
import dgram from "node:dgram";
import { Resolver } from "node:dns/promises";
import net from "node:net";
import {
  formatAddress,
  ip,
  readSocksAddress,
  socksAddress,
  socksHandshake,
  sysctl,
  unwrapDatagram,
  Wire,
  wrapDatagram,
} from "../support/index.js";
import { keyPair, startWireGuardGo, wgSection } from "../support/wireguard.js";

export const PORTS = { main: 2080, tproxy: 2081, dns: 2053, wireGuard: 51820 };
/** All are the site's. */
export const ADDRESSES = {
  redirect: "203.0.113.10",
  tproxy: "203.0.113.11",
  tun: "203.0.113.12",
  wireGuard: "203.0.113.13",
  tproxy6: "2001:db8:3::10",
};
const PEER = { ip4: "10.8.0.2", ip6: "fd00:8::2" };
const NAMES = 1000;

/** The settings of the `gateway`'s listener, and of the `client` as its peer. */
export function wireGuardFiles({ gateway }) {
  const [ours, theirs] = [keyPair(), keyPair()];
  const endpoint = formatAddress(gateway.ip4, PORTS.wireGuard);
  return {
    gateway:
      wgSection("Interface", { PrivateKey: ours.secret, Address: "10.8.0.1/24" }) +
      wgSection("Peer", { PublicKey: theirs.public, AllowedIPs: `${PEER.ip4}/32` }),
    client:
      wgSection("Interface", { PrivateKey: theirs.secret }) +
      wgSection("Peer", { PublicKey: ours.public, AllowedIPs: "0.0.0.0/0", Endpoint: endpoint }),
  };
}

/** For once the gateway has made its TUN interface. */
export async function capture(owner, { client, gateway }, wireGuardFile) {
  await startWireGuardGo(owner, client, wireGuardFile, PEER);
  await ip(client, [`route add ${ADDRESSES.wireGuard} dev wg0`]);
  const input = `table inet capture {
    chain nat {
      type nat hook prerouting priority -100
      iifname "lan0" ip daddr { ${ADDRESSES.redirect}, 198.18.0.0/15 } meta l4proto tcp redirect to :${PORTS.main}
    }
    chain mangle {
      type filter hook prerouting priority -150
      iifname != "lan0" return
      ip daddr ${ADDRESSES.tproxy} meta l4proto { tcp, udp } tproxy ip to :${PORTS.tproxy} meta mark set 1
      ip6 daddr ${ADDRESSES.tproxy6} meta l4proto { tcp, udp } tproxy ip6 to :${PORTS.tproxy} meta mark set 1
    }
  }\n`;
  await gateway.must(["nft", "-f", "-"], { input });
  const toTproxy = "route add local default dev lo table 8\nrule add fwmark 1 iif lan0 table 8\n";
  for (const family of ["-4", "-6"]) await gateway.must(["ip", family, "-batch", "-"], { input: toTproxy });
  await ip(gateway, ["route add default dev tun0 table 7", `rule add iif lan0 to ${ADDRESSES.tun} table 7`]);
  for (const name of ["all", "tun0"]) await sysctl(gateway, `ipv4/conf/${name}/rp_filter`, 0);
}

/**
 * A way's `tcp(port, flow)` gives a paused socket that leads to that port of the site, and its `udp(port, flow, hear)`
 * a function that sends there. Both pass what they open to `flow.hold`, which closes it with the flow.
 */
export function waysIn({ gateway }) {
  const connect = (host, port, flow) =>
    new Promise((resolve, reject) => {
      const socket = flow.hold(net.connect({ host, port, allowHalfOpen: true }));
      socket.on("error", reject).on("connect", () => resolve(socket));
    });

  function datagrams(host, port, flow, hear) {
    const socket = flow.hold(dgram.createSocket(net.isIPv6(host) ? "udp6" : "udp4"));
    socket.on("error", () => {}).on("message", hear);
    return (bytes) => socket.send(bytes, port, host);
  }

  const captured = (name, host) => ({
    name,
    ipv6: net.isIPv6(host),
    tcp: (port, flow) => connect(host, port, flow),
    udp: (port, flow, hear) => datagrams(host, port, flow, hear),
  });

  const proxied = (name, isGranted) => ({
    name,
    async tcp(port, flow) {
      const wire = new Wire(await connect(gateway.ip4, PORTS.main, flow));
      if (!(await isGranted(wire, { host: ADDRESSES.redirect, port }))) throw new Error("the gateway refused");
      return wire.release();
    },
  });

  async function socks4(wire, { host, port }) {
    await wire.write([4, 1, port >> 8, port & 255, ...host.split(".").map(Number), 0]);
    return (await wire.read(8))[1] === 90;
  }

  async function http(wire, { host, port }) {
    await wire.write(`CONNECT ${host}:${port} HTTP/1.1\r\nHost: ${host}:${port}\r\n\r\n`);
    return (await wire.readUntil("\r\n\r\n")).startsWith("HTTP/1.1 200");
  }

  async function associate(port, flow, hear) {
    const wire = new Wire(await connect(gateway.ip4, PORTS.main, flow));
    await wire.write([5, 1, 0, 5, 3, 0, ...socksAddress({ host: "0.0.0.0", port: 0 })]);
    if ((await wire.read(5))[3] !== 0) throw new Error("the gateway refused");
    const relay = await readSocksAddress(wire);
    const send = datagrams(relay.host, relay.port, flow, (bytes) => hear(unwrapDatagram(bytes).payload));
    return (bytes) => send(wrapDatagram({ host: ADDRESSES.redirect, port }, bytes));
  }

  // Each new name is written to the state folder.
  async function byVirtualAddress(port, flow) {
    const resolver = new Resolver({ timeout: 2000, tries: 4 });
    resolver.setServers([formatAddress(gateway.ip4, PORTS.dns)]);
    const [address] = await resolver.resolve4(`n${flow.id % NAMES}.example.net`);
    return connect(address, port, flow);
  }

  return [
    { ...captured("redirect", ADDRESSES.redirect), udp: undefined },
    captured("TPROXY", ADDRESSES.tproxy),
    captured("TPROXY over IPv6", ADDRESSES.tproxy6),
    captured("TUN", ADDRESSES.tun),
    captured("WireGuard", ADDRESSES.wireGuard),
    { ...proxied("SOCKS5", async (wire, to) => (await socksHandshake(wire, to)) === 0), udp: associate },
    proxied("SOCKS4", socks4),
    proxied("HTTP", http),
    { name: "a virtual address", tcp: byVirtualAddress },
  ];
}
