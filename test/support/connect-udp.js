// Both ends of CONNECT-UDP, as the tests set them up.
import { makeCertificate } from "./certificate.js";
import { formatAddress, freePort, local } from "./host.js";
import { EXIT, startEntry } from "./http3.js";
import { startTurnout } from "./turnout.js";

const SITES = ["127.0.0.0/8", "::1/128", "203.0.113.0/24", "2001:db8:3::/64"];

/** The keys of an upstream that uses the proxy at `address`, whose certificate is `cert`. */
export const linesFor = (scheme, { address, cert }, login = EXIT.login) => [
  `url = ${scheme}://${login}@${address}`,
  ...(scheme === "h2c" ? [] : [`tls name = ${EXIT.name}`, `tls ca = ${cert}`]),
];

/** Adds `drops()`, which gives the counts of dropped datagrams by their reason. */
async function withStatistics(on, start) {
  const address = `127.0.0.1:${freePort()}`;
  const turnout = await start(["--stats-bind", address]);
  async function drops() {
    const page = await on.must(["curl", "-sS", "--noproxy", "*", `http://${address}/metrics`]);
    const counts = [...page.matchAll(/^\w*drop\w*\{reason="(\w+)"\} (\d+)/gm)];
    return Object.fromEntries(counts.map(([, reason, count]) => [reason, Number(count)]));
  }
  return Object.assign(turnout, { drops });
}

/** Turnout with `h3://` and `https://` listeners on one port. It may reach `sites`, by default those of the tests. */
export async function startUdpExit(owner, options = {}) {
  const { on = local, host = on.ip4, port = freePort(), identity, sites = SITES, flags = [] } = options;
  const { cert, key } = identity ?? (await makeCertificate(owner, EXIT.name));
  const address = formatAddress(host, port);
  const args = [
    ...["h3", "https"].flatMap((to) => ["--listen", `${to}://${EXIT.login}@${address}?cert=${cert}&key=${key}`]),
    ...sites.flatMap((range) => ["--allow-dest", range]),
    ...["--allow-direct", ...flags],
  ];
  const exit = await withStatistics(on, (more) => startTurnout(owner, [...args, ...more], { on, port: null }));
  return Object.assign(exit, { ...EXIT, host, port, address, cert, key });
}

/** Turnout with one upstream, whose keys are `lines`. Each of its `ports` leads to one of the UDP `servers`. */
export async function startUdpEntry(owner, lines, servers, { on = local, flags = [] } = {}) {
  const ports = servers.map(() => ({ host: "127.0.0.1", port: freePort() }));
  const listeners = servers.flatMap((to, i) => ["--listen", `udp://127.0.0.1:${ports[i].port}?to=${to.address}`]);
  const entry = await withStatistics(on, (more) => startEntry(owner, lines, [...listeners, ...flags, ...more], { on }));
  return Object.assign(entry, { ports });
}
