// The far ends, and the transports that lead through them.
import {
  freePort,
  makeCertificate,
  needs,
  startDante,
  startSquid,
  startTinyproxy,
  startTurnout,
  tempFile,
} from "../support/index.js";
import { needsRunnel, startRunnel } from "../support/runnel.js";
import { INNER, newKeys, startWireGuardGo, wgSection } from "../support/wireguard.js";
import { Outages } from "./ledger.js";

/** For every Turnout. A busy machine must not fail a handshake, and a reset that was dropped must not be missed for long. */
export const TIMES = ["--max-wait", 50, "--keep-alive", 10, "--udp-timeout", 5];

/** What a server of others may lack. A transport has all but `udp` unless it says otherwise. */
const PLAIN = { halfClose: false, showsCuts: false, ipv6: false };
/** runnel's server garbles or locks a shared connection under more than this: see docs/runnel.md. */
const SHARED = { ...PLAIN, onlySmall: true };

function transport(name, lines, traits = {}) {
  return {
    name,
    lines,
    port: freePort(),
    udp: false,
    tcp: true,
    halfClose: true,
    showsCuts: true,
    ipv6: true,
    ...traits,
  };
}

function turnouts(owner, { origin, site }, { cert, key }) {
  const at = () => `${origin.ip4}:${freePort()}`;
  const [plain, tls, h3, omnip, tcpForward, udpForward] = Array.from({ length: 6 }, at);
  const identity = `cert=${cert}&key=${key}`;
  const trust = ["tls name = exit.test", `tls ca = ${cert}`];
  const secure = (scheme, address, ...more) => [`url = ${scheme}://me:secret@${address}`, ...trust, ...more];
  const quic = (scheme, address, ...more) => [`url = ${scheme}+quic://:secret@${address}`, ...trust, ...more];
  const reach = ["--allow-direct", "--allow-dest", "203.0.113.0/24,2001:db8:3::/64", ...TIMES];
  const exit = (name, flags, transports) => ({
    name,
    transports,
    start: () => startTurnout(owner, [...flags, ...reach], { on: origin, port: null }),
  });
  const listen = (...urls) => urls.flatMap((url) => ["--listen", url]);
  const tcpQuic = transport("tcp+quic", quic("tcp", tcpForward, "omnip to = any"));
  const udpQuic = transport("udp+quic", quic("udp", udpForward, "omnip to = any"), { tcp: false, udp: true });
  return [
    exit(
      "plain Turnout",
      ["--port", plain.split(":")[1], ...listen("udpgw://")],
      [
        transport("socks5", [`url = socks5://${plain}`], { udp: true }),
        transport("socks4", [`url = socks4://${plain}`], { ipv6: false }),
        transport("socks4a-badvpn", [`url = socks4a://${plain}`, "udpgw = 7300", "udpgw framing = badvpn"], {
          udp: true,
          ipv6: false,
        }),
        transport("http-udpgw", [`url = http://${plain}`, "udpgw = 7300"], { udp: true }),
      ],
    ),
    exit("TLS Turnout", listen(`https://me:secret@${tls}?${identity}`), [
      transport("h2", secure("h2", tls), { udp: true }),
      transport("https-via-socks5", secure("https", tls), { udp: true, via: "socks5" }),
    ]),
    exit(
      "QUIC Turnout",
      listen(
        `h3://me:secret@${h3}?${identity}`,
        `socks5+quic://:secret@${omnip}?${identity}`,
        `tcp+quic://:secret@${tcpForward}?${identity}&to=${site.ip4}:${tcpQuic.port}`,
        `udp+quic://:secret@${udpForward}?${identity}&to=${site.ip4}:${udpQuic.port}`,
      ),
      [
        transport("h3", secure("h3", h3), { udp: true }),
        transport("socks5+quic", quic("socks5", omnip)),
        transport("socks4+quic", quic("socks4", omnip), { ipv6: false }),
        transport("http+quic", quic("http", omnip), { ipv6: false }),
        tcpQuic,
        udpQuic,
      ],
    ),
  ];
}

function proxies(owner, { origin }, certificate) {
  const proxy = (name, scheme, start, tool, traits, ...lines) => {
    const port = freePort();
    return {
      name,
      ...tool,
      start: () => start(owner, { on: origin, port, certificate }),
      transports: [
        transport(`${scheme}-${name}`, [`url = ${scheme}://${origin.ip4}:${port}`, ...lines], { ...PLAIN, ...traits }),
      ],
    };
  };
  return [
    proxy("dante", "socks5", startDante, needs("danted", "dante-server"), { udp: true }),
    proxy("tinyproxy", "http", startTinyproxy, needs("tinyproxy", "tinyproxy-bin")),
    proxy("squid", "https", startSquid, needs("squid"), {}, "tls name = exit.test", `tls ca = ${certificate.cert}`),
  ];
}

function runnels(owner, { origin }, certificate) {
  const modes = {
    "native-http": { ...PLAIN, udp: true },
    "native-mux": SHARED,
    "daze-ashe": PLAIN,
    "daze-baboon": PLAIN,
    "daze-czar": SHARED,
  };
  return Object.entries(modes).map(([mode, traits]) => {
    const port = freePort();
    const way = transport(mode, undefined, traits);
    async function start() {
      const program = await startRunnel(owner, mode, { on: origin, port, certificate });
      way.lines = program.lines(undefined, "exit.test");
      return program;
    }
    return { name: `runnel ${mode}`, ...needsRunnel, start, transports: [way] };
  });
}

function wireGuard(owner, { origin, site }) {
  const [{ server, client }, port] = [newKeys(), freePort()];
  const inner = `${INNER.client.ip4}/32, ${INNER.client.ip6}/128`;
  const theirs =
    wgSection("Interface", { PrivateKey: server.secret, ListenPort: port }) +
    wgSection("Peer", { PublicKey: client.public, AllowedIPs: inner });
  const ours =
    wgSection("Interface", { PrivateKey: client.secret, Address: inner, DNS: site.ip4 }) +
    wgSection("Peer", { PublicKey: server.public, AllowedIPs: "0.0.0.0/0, ::/0", Endpoint: `${origin.ip4}:${port}` });
  const lines = ["protocol = wireguard", `config = ${tempFile(owner, "wg0.conf", ours)}`];
  return {
    name: "wireguard-go",
    hasEngines: true,
    start: () => startWireGuardGo(owner, origin, theirs, INNER.server),
    transports: [transport("wireguard", lines, { udp: true })],
  };
}

/**
 * Starts the `servers` whose programs are installed, and names the others in `leftOut`. Each has a `program`, `start()`
 * for another, its `outages`, and the `transports` that need it. A transport is chosen by the destination's `port`.
 */
export async function startUpstreams(owner, lab) {
  const certificate = await makeCertificate(owner, "exit.test");
  const all = [turnouts, proxies, runnels, wireGuard].flatMap((kind) => kind(owner, lab, certificate));
  const servers = all.filter(({ skip }) => !skip);
  await Promise.all(
    servers.map(async (server) => Object.assign(server, { outages: new Outages(), program: await server.start() })),
  );
  const direct = transport("direct", ["protocol = direct"], { udp: true });
  const failover = transport("socks5 or h2", undefined, { udp: true, either: ["socks5", "h2"] });
  const transports = [direct, failover, ...servers.flatMap((server) => server.transports)];
  const serverOf = (name) => servers.filter((server) => server.transports.some((own) => own.name === name));
  for (const each of transports) each.servers = [...(each.either ?? [each.name]), each.via].flatMap(serverOf);
  for (const server of servers) server.transports = transports.filter((each) => each.servers.includes(server));
  return { servers, transports, leftOut: all.filter(({ skip }) => skip) };
}
