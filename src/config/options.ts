import { formatDestination } from "../net/address.js";
import { LOG_LEVELS } from "../observe/log.js";
import { LOG_FORMATS } from "../observe/log-format.js";
import { STRATEGIES } from "../schedule/strategy.js";
import { decoySite } from "./decoy.js";
import { dnsOptions } from "./dns-options.js";
import { list, type Option, optional, single, type Table, toggle, type ValuesOf } from "./option.js";
import { DEFAULT_TEST_DNS, probeUrl } from "./probe-targets.js";
import { setupOptions } from "./setup-options.js";
import { stateDir } from "./state-dir.js";
import { tunOptions } from "./tun-options.js";
import { urlList } from "./url.js";
import * as value from "./values.js";

// The one table of options. Flags, TURNOUT_* variables, the keys of a settings file and the help all come from it.

const listening = {
  host: single(value.ip, {
    flag: "host",
    short: "b",
    help: "Address to listen on; :: takes IPv4 and IPv6",
    default: "::",
    needsRestart: true,
  }),
  port: list(value.port, {
    flag: "port",
    short: "p",
    help: "Ports to listen on, each for redirected, SOCKS and HTTP proxy clients",
    needsRestart: true,
  }),
  listen: urlList({
    flag: "listen",
    help: "Further listeners, as in socks5://:1080 or https://user:password@:443?cert=FILE&key=FILE",
  }),
  congestionLocal: optional(value.matching("NAME", /^[\w-]{1,15}$/, "the name of an algorithm, as in bbr or cubic"), {
    flag: "congestion-local",
    help: "TCP congestion control towards clients",
    needsRestart: true,
  }),
};

const upstreams = {
  socks5: list(value.server, { flag: "socks5", short: "s", help: "SOCKS5 upstreams; a bare port means 127.0.0.1" }),
  http: list(value.server, { flag: "http", short: "t", help: "HTTP upstreams; a bare port means 127.0.0.1" }),
  upstream: urlList(
    {
      flag: "upstream",
      short: "u",
      alias: "proxy",
      help: "Upstreams of any protocol, as scheme://user:password@host:port; none is direct://",
    },
    "direct://",
  ),
  list: optional(value.file, { flag: "list", short: "l", help: "INI file of upstreams, one section each" }),
  udpgwServer: optional(value.server, {
    flag: "udpgw-server",
    help: "Carry the UDP of TCP upstreams through a udpgw server at this address, as their own servers see it",
  }),
  udpgwConnections: single(value.integer(1, 1024), {
    flag: "udpgw-connections",
    help: "Most connections to the udpgw server of one upstream; flows share them",
    default: "5",
  }),
  udpgwKeepAliveMs: single(value.seconds(), {
    flag: "udpgw-keepalive",
    help: "Time between keep-alives on a connection to a udpgw server",
    default: "30",
  }),
  allowDirect: toggle({ flag: "allow-direct", help: "Connect directly when every upstream failed or none is allowed" }),
  mark: single(value.integer(0, 0xffffffff), {
    flag: "mark",
    help: "Firewall mark on outgoing sockets, decimal or 0x...; 0 sets none",
    default: "0",
  }),
};

const choosing = {
  probeMs: single(value.probeInterval, {
    flag: "probe",
    short: "i",
    help: "Time between rounds of probes; 0 turns probing off",
    default: "30",
  }),
  testDns: list(value.destination(53), {
    flag: "test-dns",
    help: `DNS servers that probes ask over TCP, through each upstream; with no target given, ${formatDestination(DEFAULT_TEST_DNS)}`,
  }),
  testUrl: list(probeUrl, { flag: "test-url", help: "Web addresses that probes request through each upstream" }),
  probeLimit: single(value.integer(1, 1000), { flag: "probe-limit", help: "Most probes at once", default: "4" }),
  strategy: single(value.choice("NAME", STRATEGIES), {
    flag: "strategy",
    help: "best: by score; spread: sites shared out evenly; ordered: as listed",
    default: "best",
  }),
  warm: single(value.warmCount, {
    flag: "warm",
    help: "Most connections kept ready to each upstream in use; 0 keeps none",
    default: "4",
  }),
  maxWaitMs: single(value.seconds(), {
    flag: "max-wait",
    help: "Limit for a probe, for a handshake, and for the first byte after a TLS hello",
    default: "4",
  }),
  hedgeAfterMs: single(value.seconds({ least: 0.1 }), {
    flag: "hedge-after",
    help: "Least wait for an upstream before a second attempt starts beside it",
    default: "0.1",
  }),
  nParallel: single(value.integer(0, 65535), {
    flag: "n-parallel",
    help: "Send a TLS hello through N upstreams at once and keep the first to answer",
    default: "0",
  }),
  scoreScript: optional(value.file, { flag: "score-script", help: "Lua script whose calc_score ranks the upstreams" }),
};

const routing = {
  policy: optional(value.file, { flag: "policy", help: "Rules that say which upstreams a connection may use" }),
  routeScript: optional(value.file, {
    flag: "route-script",
    help: "Lua script whose route has the last word on each connection that the rules let through",
  }),
  sniff: list<number>(value.portRange, {
    flag: "sniff",
    help: "Destination ports or ranges on which the TLS name or HTTP host is read for the rules",
  }),
  remoteDns: toggle({
    flag: "remote-dns",
    help: "Give the upstream the name in place of the address, on port 443 and the --sniff ports",
  }),
  keepAddress: list(value.domain, {
    flag: "keep-address",
    help: "Domains that --remote-dns leaves alone, each with the names below it",
  }),
};

const access = {
  allow: list(value.prefix, {
    flag: "allow",
    help: "Networks that proxy clients may come from, in place of loopback, private and on-link ones",
  }),
  authFile: optional(value.file, {
    flag: "auth-file",
    help: "File of user:password lines; proxy clients must log in",
  }),
  allowDest: list(value.prefix, {
    flag: "allow-dest",
    help: "Loopback, link-local or private networks to open to the clients that are kept out of those",
  }),
  decoy: optional(decoySite, {
    flag: "decoy",
    help: "Folder or URL of the web site that https:// and h3:// listeners show to whoever has not logged in",
  }),
};

const connections = {
  maxConnections: optional(value.integer(1, 2 ** 30), {
    flag: "max-connections",
    alias: "max-sessions",
    help: "Most clients at once; by default as many as the descriptor limit allows",
  }),
  threads: optional(value.integer(0, 256), {
    flag: "threads",
    help: "Threads that relay long and fast TCP connections; by default one for each core, and with 0 the main one",
    needsRestart: true,
  }),
  maxUdpFlows: single(value.integer(1, 2 ** 20), {
    flag: "max-udp-flows",
    help: "Most UDP flows at once, and never over half of --max-connections; the longest idle gives way",
    default: "16384",
  }),
  tcpTimeoutMs: single(value.seconds({ zero: true }), {
    flag: "tcp-timeout",
    help: "How long a TCP connection may be idle; 0 sets no limit",
    default: "0",
  }),
  udpTimeoutMs: single(value.seconds(), {
    flag: "udp-timeout",
    help: "How long a UDP flow may be idle; for DNS at most 10 seconds",
    default: "120",
  }),
  // The bounds are the kernel's for TCP_KEEPIDLE.
  keepAliveMs: single(value.seconds({ zero: true, least: 1, most: 32767 }), {
    flag: "keep-alive",
    help: "Idle time before TCP keep-alive probes; 0 turns them off",
    default: "60",
    needsRestart: true,
  }),
  halfCloseTimeoutMs: single(value.seconds(), {
    flag: "half-close-timeout",
    help: "How long a connection that one side has closed may stay silent",
    default: "60",
  }),
  drainMs: single(value.seconds({ zero: true }), {
    flag: "drain",
    help: "How long SIGTERM waits for open connections",
    default: "10",
  }),
};

const monitoring = {
  statsBind: optional(value.listenAddress, {
    flag: "stats-bind",
    help: "Serve statistics and metrics on IP:PORT or on a Unix socket path",
    needsRestart: true,
  }),
  tokenFile: optional(value.file, {
    flag: "token-file",
    help: "File with the token that the dashboard and the API ask for; by default a random one is made",
  }),
  graphite: optional(value.destination(2003), {
    flag: "graphite",
    help: "Graphite server that gets metrics after each round of probes",
  }),
  accessLog: optional(value.output, {
    flag: "access-log",
    help: "File that gets a line of JSON for each connection; - is standard output",
  }),
  logLevel: single(value.logLevel, {
    flag: "log-level",
    alias: "verbosity",
    help: `One of ${LOG_LEVELS.join(", ")}`,
    default: "info",
  }),
  logFormat: single(value.choice("FORMAT", LOG_FORMATS), {
    flag: "log-format",
    help: "text, json, or auto, which suits the text to a terminal or the journal",
    default: "auto",
    needsRestart: true,
  }),
  logFile: optional(value.output, {
    flag: "log-file",
    help: "File that gets the log in place of standard error; - is standard output",
    needsRestart: true,
  }),
};

const general = {
  stateDir: optional(stateDir, {
    flag: "state-dir",
    help: "Folder for what must outlast a restart, such as virtual addresses; none keeps nothing",
    needsRestart: true,
  }),
  watch: toggle({ flag: "watch", help: "Reload when the settings, or any file that they name, change" }),
  config: optional(value.file, { flag: "config", short: "c", help: "INI file with any of the other options as keys" }),
};

export const OPTIONS = {
  ...listening,
  ...setupOptions,
  ...tunOptions,
  ...upstreams,
  ...choosing,
  ...routing,
  ...dnsOptions,
  ...access,
  ...connections,
  ...monitoring,
  ...general,
};

/** The same options under their headings. */
export const OPTION_GROUPS: Readonly<Record<string, Table>> = {
  Listening: listening,
  Capture: setupOptions,
  TUN: tunOptions,
  Upstreams: upstreams,
  "Choosing an upstream": choosing,
  "Rules and names": routing,
  DNS: dnsOptions,
  Access: access,
  Connections: connections,
  Monitoring: monitoring,
  General: general,
};

/** Durations are written in seconds and held in milliseconds. */
export type Settings = ValuesOf<typeof OPTIONS>;

/** The flags, as `--port`, whose values differ although a reload cannot change them. */
export function changesNeedingRestart(before: Settings, after: Settings): string[] {
  const { isDeepStrictEqual } = process.getBuiltinModule("node:util");
  return (Object.entries(OPTIONS) as Array<[keyof Settings, Option]>)
    .filter(([name, option]) => option.needsRestart && !isDeepStrictEqual(before[name], after[name]))
    .map(([, option]) => `--${option.flag}`);
}
