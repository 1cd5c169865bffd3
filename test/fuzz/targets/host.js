// What this host's files and tools say.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { readHosts, readResolvConf } from "../../../dist/dns/host-files.js";
import { SystemFile } from "../../../dist/dns/system-file.js";
import { Ip } from "../../../dist/net/ip.js";
import { parseIptables } from "../../../dist/system/firewall/iptables.js";
import { parseNft } from "../../../dist/system/firewall/nft.js";
import { TooIntricate, throughHook } from "../../../dist/system/firewall/walk.js";
import { linksOf } from "../../../dist/system/routes.js";
import { socketsIn } from "../../../dist/system/sockets.js";
import { parseDump } from "../../../dist/upstream/wireguard/wg-text.js";
import { PLACES, unlessRefused } from "../oracles.js";

const [{ host }] = PLACES;
const PACKET = {
  ...{ network: "tcp", source: host, sourcePort: 1, destination: host, port: 80, inDevice: "lan", outDevice: "" },
  ...{ state: "new", mark: 0, connectionMark: 0, user: 0, isOwnAddress: () => false, redirectAddress: host, drops: [] },
};

async function walk(tables) {
  for (const packet of [PACKET, { ...PACKET, network: "udp", state: "established", isVague: true }]) {
    const fates = await unlessRefused(() => throughHook(tables, "prerouting", packet, true), TooIntricate);
    assert.notEqual(fates?.length, 0, "a packet has no fate");
  }
}

export const iptables = {
  files: "system/firewall/iptables system/firewall/iptables-matches system/firewall/walk",
  seeds: [
    "-p tcp -m multiport --dports 1:90,443 ! -d 10.0.0.0/8 -j REDIRECT --to-ports 2080",
    '-i la+ -m comment --comment "a \\"b" -m mark --mark 0x0/0xff -j TPROXY --on-port 1 --on-ip 0.0.0.0 --tproxy-mark 1/1',
    "-m iprange --src-range 192.0.2.0-192.0.2.9 -m conntrack --ctstate NEW,DNAT -j DNAT --to-destination 10.0.0.1:2",
    "-s 192.0.2.1 --tcp-flags SYN,ACK SYN -m owner --uid-owner 0 -j CONNMARK --save-mark --nfmask 1",
    "-m addrtype ! --dst-type LOCAL ! -o wan --sport 1 -j MARK --set-xmark 0x1/0x1",
    ...["-m socket --transparent -j ACCEPT", "-m x --y -g OWN", "-j CT --notrack", "-j LOG", "-j RETURN"],
  ].map(
    (rule) =>
      `*nat\n:PREROUTING DROP [0:0]\n:OWN - [0:0]\n-A PREROUTING ${rule}\n-A PREROUTING -j OWN\n-A OWN -j DROP\n`,
  ),
  check: (bytes) => walk(parseIptables(bytes.toString(), "iptables", "ip")),
};

const match = (left, right, op = "==") => ({ match: { op, left, right } });
const meta = (key) => ({ meta: { key } });
const payload = (protocol, field) => ({ payload: { protocol, field } });
const IN_TABLE = { family: "inet", table: "t" };

export const nft = {
  files: "system/firewall/nft system/firewall/nft-values",
  isJson: true,
  seeds: [
    [
      match(payload("ip", "daddr"), "@s"),
      match(payload("tcp", "dport"), { range: [1, 90] }),
      { redirect: { port: 1 } },
    ],
    [
      match({ "&": [meta("mark"), 1] }, 1, "<"),
      { mangle: { key: meta("mark"), value: 1 } },
      { tproxy: { family: "ip", addr: "::1" } },
    ],
    [
      match({ concat: [meta("l4proto"), meta("iifname")] }, { set: [{ concat: [6, "la*"] }] }),
      { goto: { target: "own" } },
    ],
    [
      { vmap: { key: { ct: { key: "state" } }, data: { set: [["new", { jump: { target: "own" } }]] } } },
      { drop: null },
    ],
    [match({ "&": [payload("tcp", "flags"), { "|": ["syn", "ack"] }] }, "syn", "in"), { limit: {} }, { notrack: null }],
    [match({ fib: { result: "type", flags: ["daddr"] } }, "local", "!="), { counter: {} }, { quota: {} }, { xt: {} }],
    [
      match(payload("ip", "saddr"), { elem: { val: { range: ["192.0.2.0", "192.0.2.9"] } } }),
      match({ socket: { key: "transparent" } }, 1),
    ],
  ].map((expr) => ({
    nftables: [
      { table: { family: "inet", name: "t" } },
      { set: { ...IN_TABLE, name: "s", elem: [{ prefix: { addr: "192.0.2.0", len: 24 } }] } },
      { chain: { ...IN_TABLE, name: "c", hook: "prerouting", type: "filter", prio: 0, policy: "drop" } },
      { chain: { ...IN_TABLE, name: "own" } },
      { rule: { ...IN_TABLE, chain: "c", handle: 1, expr } },
    ],
  })),
  check: (bytes) => walk(parseNft(bytes.toString(), "table inet t {\n\t\trule # handle 1\n")),
};

export const routes = {
  files: "system/routes",
  isJson: true,
  seeds: [
    [
      [
        {
          ifname: "wan",
          addr_info: [
            { local: "192.0.2.1", prefixlen: 24 },
            { local: "fe80::1", prefixlen: 64, scope: "link" },
          ],
        },
      ],
      [{ dev: "wan", gateway: "192.0.2.9" }, { nexthops: [{ dev: "wan" }] }, { type: "unreachable" }],
    ],
  ],
  check(bytes) {
    const [links, exits] = [JSON.parse(bytes)].flat();
    for (const { addresses } of linksOf(links, { 4: exits, 6: [] }))
      assert.ok(addresses.every(({ ip }) => ip instanceof Ip));
  },
};

export const resolv = {
  files: "dns/host-files dns/system-file",
  seeds: [
    "nameserver 192.0.2.1 # c\nnameserver fe80::1%lan\nsearch a.test B.test.\ndomain .\n",
    "127.0.0.1 localhost a\n::1 A. ; c\n",
  ],
  check(bytes, folder) {
    const path = join(folder, "resolv.conf");
    writeFileSync(path, bytes);
    // The file's reader would swallow what these throw.
    const lines = new SystemFile(path, (words) => words).current;
    const { servers, search } = readResolvConf(lines);
    assert.ok(servers.length >= 1 && servers.length <= 3 && !search.includes(""));
    for (const ips of readHosts(lines).values()) assert.ok(ips.length > 0 && ips.every((ip) => ip instanceof Ip));
  },
};

export const tables = {
  files: "system/sockets upstream/wireguard/wg-text",
  seeds: [
    ...["0100007F", "0".repeat(32)].map((address) => ` 0: ${address}:0050 0:0 0A 0:0 0:0 0 1000 0\n`),
    "a\tb\t1\toff\nk\tp\te\ta\t1\t2\t3\toff\n",
  ],
  check(bytes) {
    for (const { port } of socketsIn(bytes.toString("latin1"), "tcp")) assert.ok(port >= 0 && port <= 0xffff);
    assert.ok(parseDump(bytes.toString()).peers.size <= bytes.length);
  },
};
