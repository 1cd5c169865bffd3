// What every way of capturing must pass: real tools work in both families, and nothing goes around the upstream.
import assert from "node:assert/strict";
import { join } from "node:path";
import { QUIC_GO } from "./build-peers.js";
import { makeCertificate } from "./certificate.js";
import { firewalls } from "./firewall.js";
import { formatAddress, freePort } from "./host.js";
import { ip } from "./lab.js";
import { needs } from "./needs.js";
import { needsQuicGo, startQuicGoServer } from "./quic-go.js";
import { listen } from "./servers.js";
import { startTurnout } from "./turnout.js";

export const needsCaptureTools = {
  ...firewalls.nft.needs,
  ...needs("dig", "bind9-dnsutils"),
  ...needs("curl"),
  ...needs("iperf3"),
  ...needsQuicGo,
};

/** It has both of the site's addresses, and only the origin's name servers know it. */
export const SITE_NAME = "site.example.net";
const PAGE = "a page of the site";
const FAMILIES = { ip4: "A", ip6: "AAAA" };

/**
 * Furnishes a lab's origin with an upstream that carries TCP and UDP, and the site with DNS, HTTP and HTTP/3. `flags`
 * point a gateway at that upstream. In the checks, `run(command, options)` runs a program whose traffic is captured.
 */
export async function startOutside(owner, lab) {
  const { origin, site } = lab;
  const zone = JSON.stringify({ [SITE_NAME]: [site.ip4, site.ip6] });
  const nameServer = join(import.meta.dirname, "name-server.js");
  const page = `HTTP/1.1 200 OK\r\nContent-Length: ${PAGE.length}\r\nConnection: close\r\n\r\n${PAGE}`;
  const answer = (socket) => socket.once("data", () => socket.end(page));
  const certificate = await makeCertificate(owner, SITE_NAME);
  const quicPort = freePort();
  const [upstream, web, leaks] = await Promise.all([
    startTurnout(owner, ["-u", "direct://", "--probe", 0, "--max-wait", 20, "--allow", "198.51.100.0/24"], {
      on: origin,
    }),
    listen(owner, answer, { on: origin, host: "::" }),
    countLeaks(lab),
    // The last is the one that the upstream asks.
    ...[site.ip4, site.ip6, "127.0.0.1"].map((host) =>
      origin.start(owner, [process.execPath, nameServer, host, zone]).waitForLog("ready"),
    ),
    ...[site.ip4, site.ip6].map((host) =>
      startQuicGoServer(owner, { on: origin, host, port: quicPort, ...certificate }),
    ),
  ]);
  // A warm connection that is late gets a second one beside it, and iperf3 gives up when the loser is reset.
  const flags = ["--socks5", formatAddress(origin.ip4, upstream.port), "--warm", 0, "--probe", 0, "--max-wait", 20];
  const must = async (run, command, options) => {
    const program = await run(command.map(String), options);
    assert.equal(program.status, 0, String(program));
    return program.stdout;
  };
  const dig = (family, ...more) => ["dig", "-r", "+short", `@${site[family]}`, SITE_NAME, FAMILIES[family], ...more];
  const curl = (host, ...more) => ["curl", "-q", "-sS", ...more, `http://${formatAddress(host, web.port)}/`];

  async function iperf(run, host, ...more) {
    const port = freePort();
    const server = origin.start(owner, ["iperf3", "-s", "-B", host, "-p", String(port), "--one-off", "--forceflush"]);
    await server.waitForLog("Server listening");
    // Either kind begins with an exchange on its own stream, so success shows that both directions work.
    await must(run, ["iperf3", "-c", host, "-p", port, ...more]);
  }

  async function http3(run, host) {
    const command = [QUIC_GO, "request", `-server=${formatAddress(host, quicPort)}`, `-name=${SITE_NAME}`];
    const input = JSON.stringify({ method: "GET", url: `https://127.0.0.1:${web.port}/` });
    assert.equal(JSON.parse(await must(run, [...command, `-ca=${certificate.cert}`], { input })).body, PAGE);
  }

  return {
    upstream,
    flags,
    web,
    certificate,
    leaks,

    /** dig, curl, iperf3 and HTTP/3. With `virtual` addresses are made up, and curl asks for the site by name too. */
    async assertCarried(run, { virtual = false } = {}) {
      for (const family of Object.keys(FAMILIES)) {
        const host = site[family];
        const resolves = async (transport) => {
          const address = (await must(run, dig(family, transport, "+time=20"))).trim();
          if (virtual) assert.match(address, family === "ip4" ? /^198\.1[89]\.[\d.]+$/ : /^fd74:[\da-f:]+$/);
          else assert.equal(address, host);
        };
        const loads = async (...words) => assert.equal(await must(run, curl(...words)), PAGE);
        await Promise.all([
          resolves("+notcp"),
          resolves("+tcp"),
          loads(host),
          virtual && loads(SITE_NAME, `-${family[2]}`),
        ]);
        await Promise.all([iperf(run, host, "-n", "4M"), iperf(run, host, "-u", "-k", 20), http3(run, host)]);
      }
      assert.equal(await leaks(), 0, "packets went around the upstream");
    },

    /** For when the upstream or the gateway is down. With `virtual` dig is still answered, by the gateway. */
    async assertBlocked(run, { virtual = false } = {}) {
      for (const family of Object.keys(FAMILIES)) {
        const datagram = ["bash", "--norc", "-c", `echo hello > /dev/udp/${site[family]}/${quicPort}`];
        const commands = [curl(site[family], "--max-time", "2"), dig(family, "+time=2", "+tries=1"), datagram];
        const [loaded, asked] = await Promise.all(commands.map((command) => run(command)));
        assert.notEqual(loaded.status, 0, String(loaded));
        assert.ok(!asked.stdout.split("\n").includes(site[family]), String(asked));
        if (!virtual) assert.doesNotMatch(asked.stdout, /^[\da-f:.]+$/m);
      }
      assert.equal(await leaks(), 0, "packets went around the upstream");
    },
  };
}

/**
 * Gives a function that tells how many packets have left by the gateway's outside link for anywhere but the origin's
 * IPv4 address, or for DNS. What the kernel sends by itself, ICMP and resets, is left out.
 */
export async function countLeaks({ gateway, origin }) {
  const input = `table inet leaks {
    counter around {}
    chain leaving {
      type filter hook postrouting priority 1000
      oifname != "wan0" return
      meta l4proto != { tcp, udp } return
      tcp flags & rst != 0 return
      ip daddr ${origin.ip4} th dport != 53 return
      counter name around
    }
  }\n`;
  await gateway.must(["nft", "-f", "-"], { input });
  return async () =>
    Number(/packets (\d+)/.exec(await gateway.must(["nft", "list", "counter", "inet", "leaks", "around"]))[1]);
}

/** Routes all that is not on one of `host`'s links into a TUN interface. */
export function routeIntoTun(host, name) {
  const halves = ["0.0.0.0/1", "128.0.0.0/1", "::/1", "8000::/1"];
  return ip(
    host,
    halves.map((half) => `route add ${half} dev ${name}`),
  );
}
