// The proxies in the race. To add one, give it:
//   version          the command that prints its version
//   command(setup)   `setup` has `owner`, `port`, `upstreams` (the best first), `options` from the command line, and
//                    what a row asks for: `stats` (an address), `connections` to hold at once, `failover`,
//                    a `policy` file that needs the hello's name, the `origin` for one that speaks no SOCKS,
//                    or for another transport Turnout's `url` and redsocks' `type`; further `flags` for Turnout
//   has              which of `socks`, `stats` and `failover` it can do; a row that needs what it lacks leaves it out
import { formatAddress, projectPath, tempFile } from "../support/index.js";
import { descriptorLimit } from "./usage.js";

// The upstreams answer probes themselves. The default target is a public address.
const PROBE_TARGET = "127.0.0.1:53";
const TURNOUT = projectPath("bin/turnout.js");
/** Two sockets and two pipes. */
const SPLICING_DESCRIPTORS = 6;

const sharedFlags = ({ port, upstreams, stats, url, policy }) => [
  ...["--port", port, "--test-dns", PROBE_TARGET],
  ...(url
    ? ["--upstream", url, "--probe", 0]
    : ["--socks5", upstreams.map(({ host, port }) => formatAddress(host, port)).join(",")]),
  ...(stats ? ["--stats-bind", stats] : []),
  ...(policy ? ["--policy", policy, "--remote-dns"] : []),
];

const turnout = {
  name: "turnout",
  title: "Turnout",
  has: ["socks", "stats", "failover"],
  version: [process.execPath, TURNOUT, "--version"],
  command: (setup) => [
    ...[process.execPath, ...setup.options.nodeOptions, TURNOUT],
    ...[...sharedFlags(setup), ...(setup.flags ?? []), ...setup.options.turnoutArgs],
  ],
};

const redsocks = {
  name: "redsocks",
  title: "redsocks",
  has: ["socks"],
  version: ["redsocks", "-v"],
  command({ owner, port, upstreams: [upstream], connections = 0, type = "socks5" }) {
    const limit = descriptorLimit();
    const splice = connections * SPLICING_DESCRIPTORS < limit - 100 ? "on" : "off";
    const config = `
      base {
        log_debug = off; log_info = off; log = stderr; daemon = off; redirector = iptables;
        rlimit_nofile = ${limit}; redsocks_conn_max = ${limit};
      }
      redsocks {
        local_ip = 0.0.0.0; local_port = ${port}; listenq = 4096; splice = ${splice};
        type = ${type}; ip = ${upstream.host}; port = ${upstream.port};
      }
    `;
    return ["redsocks", "-c", tempFile(owner, "redsocks.conf", config)];
  },
};

const moproxy = {
  name: "moproxy",
  title: "moproxy",
  has: ["socks", "stats", "failover"],
  version: ["moproxy", "--version"],
  // Only with --remote-dns does it read the hello, without which it would never leave a silent upstream.
  command: (setup) => [
    "moproxy",
    ...sharedFlags(setup),
    "--log-level",
    "off",
    ...(setup.failover ? ["--remote-dns"] : []),
  ],
};

/** The yardstick for splicing: plain TCP to the origin, with no handshake and no choice to make. */
const haproxy = {
  name: "haproxy",
  title: "HAProxy",
  has: [],
  version: ["haproxy", "-v"],
  command({ owner, port, origin }) {
    const config = `
      global
        maxconn 100
        tune.pipesize 1048576
      listen plain
        mode tcp
        option splice-request
        option splice-response
        timeout connect 10s
        timeout client 60s
        timeout server 60s
        bind :${port}
        server origin ${formatAddress(origin.host, origin.port)}
    `;
    return ["haproxy", "-db", "-q", "-f", tempFile(owner, "haproxy.cfg", `${config.trim()}\n`)];
  },
};

export const CONTENDERS = [turnout, redsocks, moproxy, haproxy];
