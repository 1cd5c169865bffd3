// The nftables table of --setup, as text. docs/firewall.md says what it does; nothing here touches the system.
import type { Endpoint } from "../../net/address.js";
import { Prefix } from "../../net/ip.js";
import { ConnectionMark, hex, PacketMark, ROUTING_BITS } from "./marks.js";
import { checked, INTERFACE_PATTERN, type Plan, USER_PATTERN } from "./plan.js";

export const TABLE_NAME = "turnout_setup";
export const TABLE: string = `inet ${TABLE_NAME}`;

/** Behind destination NAT, so that the rules see where a packet is really going, and behind others' marking. */
const PRIORITY = -90;
/** Behind other firewalls, which may accept by the mark. */
const LAST = 200;
/** Clients' ports start here on every common system, so one below belongs to a server. */
const FIRST_CLIENT_PORT = 32768;
const LOCAL_NETWORKS = [
  ...["0.0.0.0/8", "10.0.0.0/8", "100.64.0.0/10", "127.0.0.0/8", "169.254.0.0/16", "172.16.0.0/12", "192.168.0.0/16"],
  ...["224.0.0.0/4", "255.255.255.255", "::/127", "fc00::/7", "fe80::/10", "ff00::/8"],
].flatMap((text) => Prefix.parse(text) ?? []);

const FAMILIES = [
  [4, "ip"],
  [6, "ip6"],
] as const;
const CARRIED = "meta l4proto { tcp, udp }";
const DNS = `${CARRIED} th dport 53`;
const NOT_SYN = "tcp flags & (syn | ack) != syn";
/** With the sysctls tcp_fwmark_accept and fwmark_reflect, answers would inherit the bits, and the route with them. */
const UNMARK = `meta mark set meta mark & ${hex(~ROUTING_BITS)}`;
const { captured, backwards } = ConnectionMark;

/** Creating the table first lets the deletion succeed where there is none. */
export const REMOVAL = `table ${TABLE}\ndelete table ${TABLE}\n`;

/**
 * Replaces what was there in one step. It empties the chains rather than delete the table, and always has the same
 * ones, so that no packet can pass between an old hook and a new one.
 */
export function ruleset(plan: Plan): string {
  const hook = (type: string, name: string, priority = PRIORITY) =>
    `type ${type} hook ${name} priority ${priority}; policy accept;`;
  const chains = {
    sort: sort(plan),
    refuse: [UNMARK, "meta l4proto tcp reject with tcp reset", "reject with icmpx port-unreachable"],
    screen: screen(),
    deliver: deliver(plan),
    lan: ["jump sort", "jump screen", ...intoTun(plan), setMark(PacketMark.fromLan), "goto deliver"],
    prerouting: [hook("filter", "prerouting"), ...prerouting(plan)],
    input: [hook("filter", "input", LAST), ...input()],
    output: [hook("route", "output"), ...output(plan)],
    guard: [hook("filter", "postrouting"), ...guard(plan)],
  };
  const body = Object.entries(chains).flatMap(([name, rules]) => [
    `\tchain ${name} {`,
    ...rules.map((rule) => `\t\t${rule}`),
    "\t}",
  ]);
  return [`table ${TABLE}`, `flush table ${TABLE}`, `table ${TABLE} {`, ...body, "}", ""].join("\n");
}

function sort(plan: Plan): string[] {
  const resolvers = plan.bypass.filter(({ network, length }) => length === network.bits);
  return [
    "# What is accepted goes its usual way. What returns is captured.",
    `ct direction reply ct mark & ${hex(backwards)} == 0 accept`,
    `ct direction original ${hasBits("ct", backwards)} accept`,
    `${hasBits("ct", captured)} return`,
    "# A server's side of a connection that is older than these rules, such as a login.",
    `ct state new,established,untracked ${NOT_SYN} tcp sport ${serverPorts(plan)} accept`,
    ...toNetworks(resolvers, `${DNS} accept`),
    `${DNS} return`,
    "fib daddr type { local, broadcast, anycast, multicast } accept",
    ...toNetworks(plan.pools, "return"),
    ...toNetworks([...LOCAL_NETWORKS, ...plan.onLink, ...plan.bypass], "accept"),
    ...toServers(plan.upstreams, "accept"),
  ];
}

function screen(): string[] {
  return [
    "# Only TCP and UDP can be carried. Errors about them are for the gateway to hear.",
    "ct state related meta l4proto { icmp, icmpv6 } return",
    "meta l4proto != { tcp, udp } reject with icmpx admin-prohibited",
    "# A link-local resolver, in whose name no answer could be sent.",
    "ip6 daddr fe80::/10 goto refuse",
    setConnectionMark(captured),
  ];
}

function deliver({ listeners }: Plan): string[] {
  const toListener = `${setMark(PacketMark.toListener)} accept`;
  return [
    ...listeners.map(({ host, port }) => {
      const to = host.family === 4 ? `ip to ${host}` : `ip6 to [${host}]`;
      return `${CARRIED} tproxy ${to}:${port} ${toListener}`;
    }),
    `meta l4proto { icmp, icmpv6 } ${toListener}`,
    "# Nothing listens.",
    "goto refuse",
  ];
}

function prerouting(plan: Plan): string[] {
  return [
    `iif "lo" ${hasBits("meta", PacketMark.toListener)} goto deliver`,
    'iif "lo" accept',
    ...(plan.tun === undefined ? [] : fromTun(plan.tun)),
    ...plan.lans.map((name) => `iifname ${quoted(name)} goto lan`),
    "# An outgoing connection that is older than these rules, whose server speaks first.",
    `ct state new ${NOT_SYN} tcp dport != ${serverPorts(plan)} ${setConnectionMark(backwards)}`,
    `ct state new udp sport 443 udp dport >= ${FIRST_CLIENT_PORT} ct status & dnat == 0 ${setConnectionMark(backwards)}`,
  ];
}

function fromTun(tun: string): string[] {
  const from = `iifname ${quoted(tun)}`;
  return [`${from} ct state new ${setConnectionMark(captured | backwards)}`, `${from} accept`];
}

function input(): string[] {
  return [
    "# Behind a filtering bridge TPROXY loses its socket, and this host's service on that port would answer.",
    `${hasBits("meta", PacketMark.toListener)} ${CARRIED} socket transparent 0 drop`,
    UNMARK,
  ];
}

function output(plan: Plan): string[] {
  const lateAnswer = `ct state new ${CARRIED} fib saddr type != local ${setConnectionMark(captured | backwards)} accept`;
  return [
    "# The gateway answers in a destination's name, on a flow that the kernel has forgotten.",
    ...["lo", ...plan.lans].map((name) => `oifname ${quoted(name)} ${lateAnswer}`),
    ...(plan.thisHost ? fromThisHost(plan) : []),
  ];
}

function fromThisHost(plan: Plan): string[] {
  const marks = plan.ownMarks.filter((mark) => (mark & PacketMark.exempt) === 0);
  // To nft a leading zero means octal, and so another user.
  const users = plan.bypassUsers.map((user) =>
    /^\d+$/.test(user) ? BigInt(user) : `"${checked(user, USER_PATTERN)}"`,
  );
  return [
    `${hasBits("meta", PacketMark.exempt)} accept`,
    ...marks.map((mark) => `meta mark ${hex(mark)} accept`),
    // What a closed socket has yet to send belongs to no user, so the connection has to remember.
    ...users.flatMap((user) => [
      `meta skuid ${user} meta l4proto tcp ct direction original ${setConnectionMark(backwards)}`,
      `meta skuid ${user} accept`,
    ]),
    "udp sport . udp dport { 68 . 67, 67 . 67, 67 . 68, 546 . 547, 547 . 546, 547 . 547 } accept",
    "icmpv6 type { nd-router-solicit, nd-router-advert, nd-neighbor-solicit, nd-neighbor-advert } accept",
    ...untrackedLogins(plan),
    "jump sort",
    "jump screen",
    ...intoTun(plan),
    setMark(PacketMark.toListener),
  ];
}

/** With nf_conntrack_tcp_loose=0 all that is older than the rules is invalid, and the listener would reset it. */
function untrackedLogins({ servicePorts }: Plan): string[] {
  return servicePorts.length === 0 ? [] : [`ct state invalid tcp sport ${set(servicePorts.map(String))} accept`];
}

function intoTun({ tun }: Plan): string[] {
  return tun === undefined ? [] : [`${CARRIED} th dport != 53 ${setMark(PacketMark.toTun)} accept`];
}

function guard({ tun }: Plan): string[] {
  return [
    "# If the routes are gone or overruled, what was captured must still not leave.",
    'oif "lo" accept',
    ...(tun === undefined ? [] : [`oifname ${quoted(tun)} accept`]),
    `${hasBits("meta", ROUTING_BITS)} counter drop`,
  ];
}

function serverPorts({ servicePorts }: Plan): string {
  return set([`1-${FIRST_CLIENT_PORT - 1}`, ...servicePorts.filter((port) => port >= FIRST_CLIENT_PORT).map(String)]);
}

function toNetworks(networks: readonly Prefix[], action: string): string[] {
  return FAMILIES.flatMap(([family, word]) => {
    const own = outermost(networks.filter(({ network }) => network.family === family));
    return own.length === 0 ? [] : `${word} daddr ${set(own.map(String))} ${action}`;
  });
}

function toServers(servers: readonly Endpoint[], action: string): string[] {
  return FAMILIES.flatMap(([family, word]) => {
    const own = servers.filter(({ host }) => host.family === family).map(({ host, port }) => `${host} . ${port}`);
    return own.length === 0 ? [] : `${CARRIED} ${word} daddr . th dport ${set(own.sort())} ${action}`;
  });
}

/** In order, and without those that lie within another, which some versions of nft refuse. */
function outermost(networks: readonly Prefix[]): Prefix[] {
  const kept: Prefix[] = [];
  for (const next of networks.toSorted(byAddress)) if (!kept.at(-1)?.contains(next.network)) kept.push(next);
  return kept;
}

function byAddress(one: Prefix, other: Prefix): number {
  const differing = (["w0", "w1", "w2", "w3"] as const).find((word) => one.network[word] !== other.network[word]);
  return differing ? (one.network[differing] >>> 0) - (other.network[differing] >>> 0) : one.length - other.length;
}

const set = (items: readonly string[]) => `{ ${[...new Set(items)].join(", ")} }`;
const quoted = (name: string) => `"${checked(name, INTERFACE_PATTERN)}"`;
const hasBits = (kind: "meta" | "ct", bits: number) => `${kind} mark & ${hex(bits)} != 0`;
const setMark = (bits: number) => `meta mark set meta mark | ${hex(bits)}`;
const setConnectionMark = (bits: number) => `ct mark set ct mark | ${hex(bits)}`;
