// For upstreams that are a network rather than a server: WireGuard, and direct over one link.
import { join } from "node:path";
import { tempDir } from "./files.js";
import { createHost } from "./host.js";
import { ip, sysctl } from "./lab.js";
import { listen } from "./servers.js";
import { socksConnect } from "./socks.js";
import { startTurnout } from "./turnout.js";

/** A second provider: like `lab.origin` it has the site's addresses, but no default route leads to it from `wan1`. */
export async function addSecondWan(owner, { gateway, site }) {
  const other = Object.assign(await createHost(owner), { ip4: "198.18.0.2", ip6: "2001:db8:4::2" });
  const wan = { ip4: "198.18.0.1", ip6: "2001:db8:4::1" };
  const addresses = (device, { ip4, ip6 }) => [
    ...[`address add ${ip4}/24 dev ${device}`, `address add ${ip6}/64 dev ${device} nodad`],
    `link set ${device} up`,
  ];
  await sysctl(other, "ipv6/conf/default/accept_dad", 0);
  async function plugIn() {
    await ip(gateway, [
      `link add wan1 type veth peer name eth0 netns ${other.pid}`,
      ...addresses("wan1", wan),
      ...[`route add default via ${other.ip4} metric 2000`, `route add ::/0 via ${other.ip6} metric 2000`],
    ]);
    await ip(other, addresses("eth0", other));
  }
  await ip(other, [`address add ${site.ip4}/32 dev lo`, `address add ${site.ip6}/128 dev lo`]);
  await plugIn();
  return Object.assign(other, { wan, plugIn });
}

export async function startNameServer(owner, on, host, zone) {
  const program = on.start(owner, [
    process.execPath,
    join(import.meta.dirname, "name-server.js"),
    host,
    JSON.stringify(zone),
  ]);
  await program.waitForLog("ready");
  return program;
}

/** Says `word` and the client's address on one line, then echoes. It listens on every address of its host. */
export function startGreeter(owner, on, word, port) {
  const greet = (socket) => {
    socket.write(`${word} ${socket.remoteAddress?.replace(/^::ffff:/, "")}\n`);
    socket.pipe(socket);
  };
  return listen(owner, greet, { on, host: "::", port });
}

let tables = 0;

/** Counts the packets that `host` sends and one of the nft `matches` fits. Gives a function that reads the count. */
export async function countSent(host, ...matches) {
  const table = `inet count${++tables}`;
  const rules = matches.map((match) => `${match} counter name seen;`).join(" ");
  const chain = `counter seen {\n}\nchain out { type filter hook output priority 0; ${rules} }`;
  await host.must(["nft", "-f", "-"], { input: `table ${table} {\n${chain}\n}\n` });
  return async () => Number(/packets (\d+)/.exec(await host.must(["nft", `list table ${table}`]))[1]);
}

/**
 * For `countSent`: TCP that a socket sent. The kernel answers a segment that finds no socket, such as a late one of a
 * closed connection, with a bare reset, and routes that by the main table whatever the socket was tied to.
 */
export const TCP_OF_SOCKETS = "tcp flags & rst == 0";

/**
 * Turnout on the lab's gateway, in a `folder` of `files`, of which `list.ini` is the list and `rules` the policy. Its
 * `open(host, port)` connects to a greeter, and gives the wire with the `greeting`.
 */
export async function startWithFiles(owner, { gateway }, files, flags = [], options = {}) {
  const folder = tempDir(owner, files);
  const policy = files.rules ? ["--policy", "rules"] : [];
  const args = ["--list", "list.ini", ...policy, "--probe", 0, "--max-wait", 20, ...flags];
  const turnout = await startTurnout(owner, args, { on: gateway, cwd: folder, ...options });
  async function open(host, port) {
    const wire = await socksConnect(owner, turnout, { host, port }, { from: gateway });
    return Object.assign(wire, { greeting: (await wire.readUntil("\n")).trim() });
  }
  const greeting = async (host, port) => {
    const wire = await open(host, port);
    wire.close();
    return wire.greeting;
  };
  return Object.assign(turnout, { folder, open, greeting });
}
