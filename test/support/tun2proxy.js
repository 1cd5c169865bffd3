// The programs of the tun2proxy crate.
import { existsSync } from "node:fs";
import { TUN2PROXY, UDPGW_SERVER } from "./build-peers.js";
import { formatAddress, freePort, local } from "./host.js";
import { ip } from "./lab.js";

export const needsTun2proxy = existsSync(TUN2PROXY) ? {} : { skip: "needs Rust 1.90 or later, and a run of npm test" };

/**
 * Runs on the lab's host `on`, and sends all for the networks in `routes` through the URL `proxy`. `dns` is a name
 * server in the lab, in place of its public default. `flags` are more of its own.
 */
export async function startTun2proxy(owner, { on, proxy, routes, dns = on.ip4, device = "t2p0", flags = [] }) {
  await ip(on, [`tuntap add ${device} mode tun`, `link set ${device} up`]);
  const options = ["--tun", device, "--proxy", proxy, "--dns-addr", dns, "--ipv6-enabled", ...flags];
  const program = on.start(owner, [TUN2PROXY, ...options.map(String)]);
  const attached = async () => (await on.must(["ip", "link", "show", device])).includes("LOWER_UP");
  await program.waitUntil(attached, "its device");
  await ip(
    on,
    routes.map((network) => `route add ${network} dev ${device} src ${network.includes(":") ? on.ip6 : on.ip4}`),
  );
  return program;
}

/** Its time-out ends a flow that is idle for so long. */
export async function startUdpgwServer(owner, { on = local, host = on.ip4, port = freePort() } = {}) {
  const address = formatAddress(host, port);
  const program = on.start(owner, [UDPGW_SERVER, "--listen-addr", address, "--udp-timeout", "20"]);
  const listening = async () => (await on.must(["ss", "-Hltn", `sport = :${port}`])) !== "";
  await program.waitUntil(listening, "a listening socket");
  return Object.assign(program, { host, port, address });
}
