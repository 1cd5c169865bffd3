// The h3 upstream's connections, against quic-go.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { describe, test } from "node:test";
import { pinOf } from "../../dist/protocol/pin.js";
import { EXIT, h3Lines, startEntry } from "../support/http3.js";
import {
  assertEchoes,
  createLab,
  defineName,
  EXEMPT_MARK,
  eventually,
  makeCertificate,
  needs,
  needsQuicGo,
  needsSandbox,
  noise,
  sha256,
  socksConnect,
  startEcho,
  startQuicGoServer,
  startSite,
  tempFile,
} from "../support/index.js";
import { needsQuic } from "../support/quic-transport.js";

async function startProxy(t, options = {}) {
  const identity = await makeCertificate(t, EXIT.name);
  const server = await startQuicGoServer(t, { ...identity, login: EXIT.login, ...options });
  return Object.assign(server, identity, { connections: () => server.lines("connection from").length });
}

/** `open` gives a flow that has been through `entry` to an echo server and back. */
async function flowsThrough(t, entry, lab) {
  const site = await startEcho(t, lab && { on: lab.origin, host: lab.site.ip4 });
  return async function open() {
    const flow = await socksConnect(t, entry, site, { from: lab?.gateway });
    await assertEchoes(flow);
    return flow;
  };
}

const times = (count, work) => Promise.all(Array.from({ length: count }, work));
const nft = (host, rules) => host.must(["nft", "-f", "-"], { input: rules });

describe("h3 upstream", { ...needsQuic, ...needsQuicGo, ...needsSandbox, concurrency: 3 }, () => {
  test("flows that start together share one connection", async (t) => {
    const proxy = await startProxy(t);
    await times(100, await flowsThrough(t, await startEntry(t, h3Lines(proxy))));
    await proxy.waitForLog(`for "${EXIT.name}"`);
    assert.equal(proxy.connections(), 1);
  });

  test("the server's stream limit leads to more connections, and freed streams are used again", async (t) => {
    const proxy = await startProxy(t, { streams: 10 });
    const open = await flowsThrough(t, await startEntry(t, h3Lines(proxy)));
    const flows = await times(35, open);
    await eventually(() => proxy.connections() === 4, "four connections");
    for (let round = 0; round < 100; round++) {
      const old = flows.shift();
      old.end();
      await old.readAll();
      flows.push(await open());
    }
    assert.ok(proxy.connections() <= 6, String(proxy));
  });

  test("after GOAWAY old flows go on, new ones move, and the old connection closes last", async (t) => {
    const proxy = await startProxy(t);
    const open = await flowsThrough(t, await startEntry(t, h3Lines(proxy)));
    const old = await open();
    proxy.signal("SIGUSR1");
    // Some of these cross the GOAWAY, and must be sent again.
    while (proxy.connections() < 2) await times(5, async () => (await open()).end());
    await assertEchoes(old, noise(1 << 20));
    assert.deepEqual(proxy.lines("closed:"), []);
    old.end();
    assert.match(await proxy.waitForLog("closed:"), /0x100/);
  });

  test(
    "a connection that dies in silence is replaced, and its flows are reset",
    needs("nft", "nftables"),
    async (t) => {
      const lab = await createLab(t);
      const proxy = await startProxy(t, { on: lab.origin });
      const open = await flowsThrough(t, await startEntry(t, h3Lines(proxy), [], { on: lab.gateway }), lab);
      const old = await open();
      const [, port] = /:(\d+) /.exec(await proxy.waitForLog("connection from"));
      // As when a NAT on the way forgets it.
      await nft(
        lab.origin,
        `table inet cut { chain in { type filter hook input priority 0; udp sport ${port} drop; }; }`,
      );
      await open();
      assert.equal(old.ending, undefined, "the new flow had to wait for the old connection's end");
      assert.equal(proxy.connections(), 2);
      await eventually(() => old.ending, "the old flow's end", 90_000);
      assert.equal(old.ending, "reset");
    },
  );

  test("flows outlast a pause of the server", async (t) => {
    const proxy = await startProxy(t);
    const entry = await startEntry(t, h3Lines(proxy));
    const open = await flowsThrough(t, entry);
    const old = await open();
    const before = entry.sockets();
    await proxy.freeze();
    const during = open();
    await eventually(() => entry.sockets() >= before + 2, "a second connection beside the new client's");
    proxy.thaw();
    await Promise.all([during, assertEchoes(old)]);
  });

  test(
    "a name's next address is tried when the first is silent, and packets carry --mark",
    needs("nft", "nftables"),
    async (t) => {
      const lab = await createLab(t);
      const proxy = await startProxy(t, { on: lab.origin });
      defineName("two.test", lab.origin.ip6, lab.origin.ip4);
      await nft(
        lab.gateway,
        `table inet only { chain out { type filter hook output priority 0;
        udp dport ${proxy.port} meta nfproto ipv6 counter drop; udp dport ${proxy.port} meta mark != ${EXEMPT_MARK} drop; }; }`,
      );
      const lines = h3Lines({ ...proxy, address: `two.test:${proxy.port}` });
      await (await flowsThrough(t, await startEntry(t, lines, ["--mark", EXEMPT_MARK], { on: lab.gateway }), lab))();
    },
  );

  test("a pin and a client certificate, under the name quic", async (t) => {
    const own = await makeCertificate(t, "entry.test");
    const proxy = await startProxy(t, { ca: own.cert, login: undefined });
    const lines = [`url = quic://${proxy.address}`, `tls pin = ${pinOf(readFileSync(proxy.cert))}`];
    await (await flowsThrough(t, await startEntry(t, [...lines, `tls cert = ${own.cert}`, `tls key = ${own.key}`])))();
    await assert.rejects((await flowsThrough(t, await startEntry(t, lines)))(), /SOCKS5 reply/);
  });

  test("http forward sends port 80's requests as requests", needs("curl"), async (t) => {
    const lab = await createLab(t);
    const proxy = await startProxy(t, { on: lab.origin });
    const site = await startSite(t, { on: lab.origin, host: lab.site.ip4, port: 80 });
    const entry = await startEntry(t, [...h3Lines(proxy), "http forward = true"], [], { on: lab.gateway });
    const curl = (...args) => lab.gateway.must(["curl", "-sSf", "--socks5", entry.address, ...args]);
    const body = noise(1 << 20);
    const upload = ["--data-binary", `@${tempFile(t, "body", body)}`];
    assert.equal(await curl(`${site.url}/a`, `${site.url}/b?c`), "hellohello");
    assert.equal(await curl(...upload, site.url), sha256(body));
    assert.equal(await curl(...upload, "-H", "Transfer-Encoding: chunked", site.url), sha256(body));
    assert.match(await curl("--head", `${site.url}/bytes/5`), /content-length: 5/i);
    assert.equal(await curl("-o", "/dev/null", "-w", "%{size_download}", `${site.url}/bytes/3000000`), "3000000");
    await proxy.waitForLog("forwarding", 6);
    assert.ok(site.requests.every(({ headers }) => !("proxy-authorization" in headers)));
  });
});
