//                       +-- lan0  gateways[0]  wan0 --+
//   front  lan0 (bridge)+                             +-- origin, with the upstream
//                       +-- lan0  gateways[1]  wan0 --+
import { createHost } from "./host.js";
import { ip, sysctl } from "./lab.js";
import { needs, needsSandbox } from "./needs.js";
import { startTurnout } from "./turnout.js";
import { startSocksUpstream } from "./upstreams.js";

export const needsCluster = { ...needsSandbox, ...needs("nft", "nftables") };

/**
 * Two gateways, at .2 and .3 of `network`, and a host at .10. Each has `serve()` to start Turnout. `gatewayFor(host, to)`
 * makes a connection, and gives the gateway that the upstream saw it come from.
 */
export async function createCluster(owner, network) {
  const [front, origin, ...gateways] = await Promise.all([1, 2, 3, 4].map(() => createHost(owner)));
  for (const host of [front, ...gateways]) await sysctl(host, "ipv6/conf/default/accept_dad", 0);
  origin.ip4 = "198.51.100.1";
  const bridge = (name, address) => [
    // With an address of its own, which would otherwise change as ports are added.
    `link add ${name} address 02:00:00:00:00:01 up type bridge`,
    `address add ${address}/24 dev ${name}`,
  ];
  const ports = (name) =>
    gateways.map(({ pid }, i) => `link add port${i} master ${name} up type veth peer name ${name} netns ${pid}`);
  await ip(front, [...bridge("lan0", `${network}.10`), ...ports("lan0")]);
  await ip(origin, [...bridge("wan0", origin.ip4), ...ports("wan0")]);
  const upstream = await startSocksUpstream(owner, { on: origin, serve: (wire, { from }) => wire.end(`${from}\n`) });

  for (const [i, gateway] of gateways.entries()) {
    const flags = ["--setup", "--lan", "lan0", "--kill-switch", "--stats-bind", "127.0.0.1:8080"];
    flags.push("--socks5", upstream.address, "--max-wait", 20, "--state-dir", "none");
    const serve = () => startTurnout(owner, flags, { on: gateway, port: null });
    Object.assign(gateway, { ip4: `${network}.${i + 2}`, outside: `198.51.100.${i + 2}`, serve });
    await sysctl(gateway, "ipv6/conf/all/forwarding", 1);
    await ip(gateway, [
      ...[`address add ${gateway.ip4}/24 dev lan0`, `address add ${gateway.outside}/24 dev wan0`],
      ...["link set lan0 up", "link set wan0 up", `route add default via ${origin.ip4}`],
    ]);
  }

  async function gatewayFor(host, to) {
    const wire = await host.connect(owner, { port: 7, ...to }, "\n");
    const from = (await wire.readUntil("\n")).trim();
    wire.close();
    return gateways.findIndex(({ outside }) => outside === from);
  }
  return { front, gateways, gatewayFor };
}
