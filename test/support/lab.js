//   client ---------------- lan0  gateway  wan0 ---------------- origin, and behind it the site
//   192.0.2.2          192.0.2.1           198.51.100.1    198.51.100.2       203.0.113.10
//   fd00:1::2          fd00:1::1           2001:db8:2::1   2001:db8:2::2      2001:db8:3::10
import { createHost } from "./host.js";

/** Addresses of the origin host that are on no link of the gateway, as those of the Internet are not. */
const SITE = { ip4: "203.0.113.10", ip6: "2001:db8:3::10" };

/** Three hosts, routed through the gateway, with no firewall rules yet. `lan` is a host to use as the client. */
export async function createLab(owner, lan = createHost(owner)) {
  const [client, gateway, origin] = await Promise.all([lan, createHost(owner), createHost(owner)]);
  Object.assign(client, { ip4: "192.0.2.2", ip6: "fd00:1::2" });
  Object.assign(gateway, { ip4: "192.0.2.1", ip6: "fd00:1::1", wan: { ip4: "198.51.100.1", ip6: "2001:db8:2::1" } });
  Object.assign(origin, { ip4: "198.51.100.2", ip6: "2001:db8:2::2" });

  // Duplicate address detection would leave IPv6 unusable for the first seconds.
  await Promise.all([client, gateway, origin].map((host) => sysctl(host, "ipv6/conf/default/accept_dad", 0)));
  await Promise.all([sysctl(gateway, "ipv4/ip_forward", 1), sysctl(gateway, "ipv6/conf/all/forwarding", 1)]);
  await ip(gateway, [
    `link add lan0 type veth peer name eth0 netns ${client.pid}`,
    `link add wan0 type veth peer name eth0 netns ${origin.pid}`,
    ...addresses("lan0", gateway),
    ...addresses("wan0", gateway.wan),
    ...defaultRoutes(origin),
  ]);
  await Promise.all([
    ip(client, [...addresses("eth0", client), ...defaultRoutes(gateway)]),
    ip(origin, [
      ...addresses("eth0", origin),
      ...[`address add ${SITE.ip4}/32 dev lo`, `address add ${SITE.ip6}/128 dev lo`],
      ...[`route add 192.0.2.0/24 via ${gateway.wan.ip4}`, `route add fd00:1::/64 via ${gateway.wan.ip6}`],
    ]),
  ]);
  return { client, gateway, origin, site: SITE };
}

/** Runs `ip` commands on `host`. */
export const ip = (host, commands) => host.must(["ip", "-batch", "-"], { input: `${commands.join("\n")}\n` });

/** Sets /proc/sys/net/`name` on `host`. */
export const sysctl = (host, name, value) => host.must(["tee", `/proc/sys/net/${name}`], { input: `${value}\n` });

const addresses = (device, { ip4, ip6 }) => [
  `address add ${ip4}/24 dev ${device}`,
  `address add ${ip6}/64 dev ${device} nodad`,
  `link set ${device} up`,
];

const defaultRoutes = ({ ip4, ip6 }) => [`route add default via ${ip4}`, `route add ::/0 via ${ip6}`];
