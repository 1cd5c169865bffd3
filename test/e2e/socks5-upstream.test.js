// What a SOCKS5 upstream does beyond CONNECT: UDP, the padded greeting, and user names that name the client.
import assert from "node:assert/strict";
import { test } from "node:test";
import {
  assertEchoes,
  assertUdpEchoes,
  createLab,
  defineName,
  echo,
  eventually,
  freePort,
  needsSandbox,
  openUdp,
  socksAssociate,
  socksConnect,
  startHttpUpstream,
  startSocksUpstream,
  startUdpEcho,
  wrapDatagram,
} from "../support/index.js";
import { startObserved } from "../support/udp-gateway.js";

const SITE = { host: "site.test", port: 7 };
const mirror = (datagram, reply) => reply(wrapDatagram(datagram, datagram.payload));

/** Turnout with the upstreams in `list`, forwarding `at` to `to`. */
async function forward(t, to, list, { flags = [], policy = "", ...options } = {}) {
  const at = { host: "127.0.0.1", port: freePort() };
  const listen = ["--listen", `udp://127.0.0.1:${at.port}?to=${to.host}:${to.port}`];
  return Object.assign(await startObserved(t, [...listen, ...flags], { list, policy }, options), { at });
}

test(
  "a relay that is announced as unspecified, private or loopback is sought on the server",
  needsSandbox,
  async (t) => {
    const { gateway, origin } = await createLab(t);
    const client = () => openUdp(t, { on: gateway, host: "127.0.0.1" });
    for (const host of [origin.ip4, origin.ip6]) {
      const upstream = await startSocksUpstream(t, { on: origin, host });
      const { at } = await forward(t, SITE, upstream.section("u"), { on: gateway });
      for (const announce of ["0.0.0.0", "::", "fd00:1::2", "127.0.0.1", "::1", gateway.wan.ip4, "localhost"]) {
        upstream.script.udp = { announce, serve: mirror };
        await assertUdpEchoes(await client(), at, [9]);
      }
      assert.equal(upstream.associations.length, 7);
    }
  },
);

test("of a server's several addresses, the relay is on the one that took the connection", needsSandbox, async (t) => {
  for (const host of ["127.0.0.2", "::1"]) defineName("several.test", host);
  const upstream = await startSocksUpstream(t, { host: "::1", udp: { announce: "0.0.0.0", serve: mirror } });
  const server = `[u]\nurl = socks5://several.test:${upstream.port}\ncapabilities = exit\n`;
  for (const list of [server, `${server}via = link\n[link]\nprotocol = direct\n`]) {
    const { at } = await forward(t, SITE, list, { policy: "default require exit" });
    await assertUdpEchoes(await openUdp(t), at);
  }
});

test("a name goes to the server, and the answer may come from its address", needsSandbox, async (t) => {
  const { port } = await startUdpEcho(t);
  const upstream = await startSocksUpstream(t, { udp: { names: { "site.test": "127.0.0.1" } } });
  const { at } = await forward(t, { host: "site.test", port }, upstream.section("u"));
  await assertUdpEchoes(await openUdp(t), at);
  assert.equal(upstream.associations[0].datagrams[0].host, "site.test");
});

test("fragments, malformed datagrams and strangers' are counted and not passed on", needsSandbox, async (t) => {
  const serve = (datagram, reply) => {
    reply(wrapDatagram(datagram, "a fragment", 1));
    reply(Buffer.from([0, 0, 0, 9, 1, 2, 3, 4, 5, 6]));
    reply(wrapDatagram(datagram, "").subarray(0, -1));
    reply(wrapDatagram({ host: "192.0.2.9", port: 7 }, "a stranger"));
    mirror(datagram, reply);
  };
  const upstream = await startSocksUpstream(t, { udp: { serve } });
  const turnout = await forward(t, { host: "192.0.2.8", port: 7 }, upstream.section("u"));
  await assertUdpEchoes(await openUdp(t), turnout.at, [9]);
  await turnout.dropped("malformed", 3);
  await turnout.dropped("stranger", 1);
});

test("one association serves a client's socket, and its flows end with it", needsSandbox, async (t) => {
  const upstream = await startSocksUpstream(t, { udp: { serve: mirror } });
  const turnout = await forward(t, SITE, upstream.section("u"));
  const client = await socksAssociate(t, turnout);
  const peers = [7, 8].map((port) => ({ host: "192.0.2.8", port }));
  for (const to of peers) await assertUdpEchoes(client, to);
  assert.equal(upstream.associations.length, 1);
  upstream.associations[0].wire.end();
  for (const { outcome } of await turnout.flows(2)) assert.equal(outcome, "upstream-failed");
  await assertUdpEchoes(client, peers[0]);
  client.wire.close();
  await eventually(() => upstream.associations[1].wire.ending);
});

test("a server without UDP is passed over for that alone, and the log names the fix", needsSandbox, async (t) => {
  const first = await startSocksUpstream(t, { serve: echo });
  const second = await startSocksUpstream(t, { refuse: 4, udp: { serve: mirror } });
  const turnout = await forward(t, SITE, first.section("first") + second.section("second", "score base = 10000"));
  // On a busy machine the second could otherwise win before the first has answered.
  second.script.udp.delay = turnout.waitForLog("carries no UDP");
  await assertUdpEchoes(await openUdp(t), turnout.at);
  assert.match(await second.script.udp.delay, /"command not supported".*"udpgw = HOST:PORT"/);
  await assertEchoes(await socksConnect(t, turnout, SITE));
  assert.equal(first.requests.length, 1);
});

test("a server that keeps a UDP flow waiting is overtaken, and not before --hedge-after", needsSandbox, async (t) => {
  const frozen = await startSocksUpstream(t, { freeze: true });
  const sound = await startSocksUpstream(t, { udp: { serve: mirror } });
  const list = frozen.section("frozen") + sound.section("sound", "score base = 10000");
  const turnout = await forward(t, SITE, list, { flags: ["--hedge-after", 1, "--max-wait", 600] });
  const client = await openUdp(t);
  const sentAt = performance.now();
  await assertUdpEchoes(client, turnout.at);
  assert.ok(performance.now() - sentAt >= 990);
});

test("neither `udp = false` nor a via without UDP lets a datagram out", needsSandbox, async (t) => {
  const [web, upstream] = [await startHttpUpstream(t), await startSocksUpstream(t, { udp: true })];
  const server = await startUdpEcho(t);
  const list = upstream.section("off", "udp = false") + upstream.section("far", "via = web") + web.section("web");
  const turnout = await forward(t, server, list, { flags: ["--allow-direct"] });
  (await openUdp(t)).send("ping", turnout.at);
  assert.match(JSON.stringify(await turnout.flows(1)), /no upstream that is allowed for it carries UDP/);
  assert.deepEqual([upstream.associations, web.requests, server.senders], [[], [], []]);
});

test("greeting = padded offers what tun2proxy does", needsSandbox, async (t) => {
  for (const [lines, methods, script] of [
    [[], [0]],
    [["greeting = padded"], [0, 4, 0x64]],
    [
      ["greeting = padded", "socks fake handshaking = true"],
      [0, 4, 0x64],
    ],
    [["greeting = padded", "socks username = a", "socks password = b"], [0, 4, 0x64, 2], { user: "a", password: "b" }],
  ]) {
    const upstream = await startSocksUpstream(t, { serve: echo, udp: { serve: mirror }, ...script });
    const turnout = await forward(t, SITE, upstream.section("u", ...lines));
    await assertEchoes(await socksConnect(t, turnout, SITE));
    await assertUdpEchoes(await openUdp(t), turnout.at, [1]);
    assert.deepEqual([upstream.requests[0].methods, upstream.associations[0].methods], [methods, methods]);
  }
});

test("a user name with +info names each client, on warm connections too", needsSandbox, async (t) => {
  const upstream = await startSocksUpstream(t, { user: true, password: "pw", serve: echo, udp: { serve: mirror } });
  const turnout = await forward(t, SITE, upstream.section("u", "socks username = nina+info", "socks password = pw"));
  const [sent, expected] = [[], []];
  await eventually(async () => {
    const wire = await socksConnect(t, { host: "::1", port: turnout.port }, SITE);
    sent.push(upstream.requests.at(-1).user);
    expected.push(`nina|tcp|::1|${wire.socket.localPort}`);
    wire.close();
    return turnout.stdout.includes('"warm":true');
  });
  assert.deepEqual(sent, expected);
  const client = await openUdp(t);
  await assertUdpEchoes(client, turnout.at);
  assert.equal(upstream.associations[0].user, `nina|udp|127.0.0.1|${client.port}`);
});
