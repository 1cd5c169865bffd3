// CONNECT-UDP as a way out, beyond the contract.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { linesFor, startUdpEntry, startUdpExit } from "../support/connect-udp.js";
import { EXIT } from "../support/http3.js";
import {
  assertUdpEchoes,
  createLab,
  eventually,
  fetchHttp3,
  formatAddress,
  ip,
  makeCertificate,
  needs,
  needsQuicGo,
  needsSandbox,
  openUdp,
  runTurnout,
  startHttp3Origin,
  startQuicGoServer,
  startSecureProxy,
  startUdpEcho,
} from "../support/index.js";
import { listen, needsQuic } from "../support/quic-transport.js";

const BOTH = { ...needsQuic, ...needsQuicGo };
const EXTENDED = { enableConnectProtocol: true };
const SITE = { address: "203.0.113.10:7" };

async function startQuicGo(t, options) {
  const identity = await makeCertificate(t, EXIT.name);
  return Object.assign(await startQuicGoServer(t, { ...identity, login: EXIT.login, ...options }), identity);
}

async function assertFetches(t, lines, { on, origin, host } = {}) {
  const identity = await makeCertificate(t, "site.test");
  const site = await startHttp3Origin(t, { on: origin, host, ...identity });
  const [at] = (await startUdpEntry(t, lines, [site], { on })).ports;
  const server = formatAddress(at.host, at.port);
  const { body } = await fetchHttp3({ on, server, name: "site.test", ca: identity.cert }, "/bytes/1000000");
  assert.equal(body, "0123456789".repeat(100_000));
}

test("an HTTP/3 client fetches through quic-go", BOTH, async (t) => {
  await assertFetches(t, linesFor("h3", await startQuicGo(t)));
});

for (const scheme of ["h3", "h2"]) {
  test(`an HTTP/3 client fetches through a second Turnout by ${scheme}`, BOTH, async (t) => {
    await assertFetches(t, linesFor(scheme, await startUdpExit(t, { host: "::1" })), { host: "::1" });
  });
}

for (const [what, mtu, percent] of [
  ["5% loss", 1500, 5],
  ["a path that is too narrow for its packets", 1280, 0],
]) {
  test(`QUIC in QUIC gets through ${what}`, { ...BOTH, ...needsSandbox, ...needs("nft", "nftables") }, async (t) => {
    const { gateway, origin, site } = await createLab(t);
    const exit = await startUdpExit(t, { on: origin });
    for (const [host, device] of [
      [gateway, "wan0"],
      [origin, "eth0"],
    ]) {
      await ip(host, [`link set ${device} gso_max_segs 1 mtu ${mtu}`]);
      const hook = `type filter hook ingress device ${device} priority 0`;
      const rule = `meta l4proto udp numgen inc mod 20 < ${percent / 5} drop`;
      await host.must(["nft", "-f", "-"], { input: `table netdev loss { chain in { ${hook}; ${rule}; }; }` });
    }
    await assertFetches(t, linesFor("h3", exit), { on: gateway, origin, host: site.ip4 });
  });
}

test("a payload goes in a datagram once the path has room for it, and else in a capsule", BOTH, async (t) => {
  const [proxy, echo, client] = await Promise.all([startQuicGo(t, { verbose: true }), startUdpEcho(t), openUdp(t)]);
  const [at] = (await startUdpEntry(t, linesFor("h3", proxy), [echo])).ports;
  await assertUdpEchoes(client, at, [100, 1500]);
  await Promise.all([proxy.waitForLog("datagram of 100"), proxy.waitForLog("capsule of 1500")]);
  await eventually(() => assertUdpEchoes(client, at, [1350]).then(() => proxy.lines("datagram of 1350")[0]));
});

test("after GOAWAY an open flow goes on, and a new one takes a new connection", BOTH, async (t) => {
  const answer = (_, { port }) => String(port);
  const [proxy, site, client] = await Promise.all([startQuicGo(t), startUdpEcho(t, { answer }), openUdp(t)]);
  const [at] = (await startUdpEntry(t, linesFor("h3", proxy), [site])).ports;
  const outsidePort = (await client.ask("before", at)).text;
  proxy.signal("SIGUSR1");
  await eventually(async () => {
    await (await openUdp(t)).insist("new", at);
    return proxy.lines("connection from").length === 2;
  });
  assert.equal((await client.ask("after", at)).text, outsidePort);
});

test("a template gives the authority and the path", BOTH, async (t) => {
  const [proxy, echo] = await Promise.all([startQuicGo(t), startUdpEcho(t, { host: "::1" })]);
  const template = "http udp template = https://front.test/masque{?target_host,target_port}";
  const [at] = (await startUdpEntry(t, [...linesFor("h3", proxy), template], [echo])).ports;
  await assertUdpEchoes(await openUdp(t), at);
  await proxy.waitForLog(`UDP for front.test/masque?target_host=%3A%3A1&target_port=${echo.port}`);

  const { status, stderr } = await runTurnout(["check", "--port", 1, "-u", "h2://127.0.0.1?udp-template=/masque"]);
  assert.notEqual(status, 0);
  assert.match(stderr, /udp.template.*needs \{target_host\} and \{target_port\}/);
});

const answering = (fields) => ({ settings: EXTENDED, intercept: (stream) => !stream.respond(fields) });

for (const [what, options, sign] of [
  ["has no extended CONNECT", {}, "it takes no extended CONNECT"],
  ["has another path", answering({ ":status": 404 }), 'it answered 404; it may need an "http udp template"'],
  ["has other protocols", answering({ ":status": 501 }), "it answered 501"],
  ["gives a page", answering({ ":status": 200, "content-type": "text/html" }), "it answered 200, as a web server does"],
  ["ignores the upgrade", undefined, "it answered 200, as a web server does"],
]) {
  test(`the log names the way out when a server ${what}`, async (t) => {
    const proxy = await startSecureProxy(t, options ? "h2" : "http/1.1", options);
    const entry = await startUdpEntry(t, [`url = ${proxy.url}`], [SITE]);
    (await openUdp(t)).send("hello", entry.ports[0]);
    await entry.waitForLog(`does not offer CONNECT-UDP (${sign}); to carry UDP through it, set "udpgw = HOST:PORT"`);
    await eventually(async () => (await entry.drops()).refused === 1);
  });
}

test("an HTTP/3 server without extended CONNECT is not asked", needsQuic, async (t) => {
  const identity = await makeCertificate(t, EXIT.name);
  const pem = { cert: readFileSync(identity.cert, "utf8"), key: readFileSync(identity.key, "utf8") };
  const asked = [];
  const keep = async (stream) => {
    for (let bytes = await stream.read(); bytes; bytes = await stream.read()) if (!stream.oneWay) asked.push(bytes);
  };
  const server = listen(t, keep, { alpn: ["h3"], oneWayStreams: 3, identity: pem });
  const entry = await startUdpEntry(t, linesFor("h3", { address: `127.0.0.1:${server.local.port}`, ...identity }), [
    SITE,
  ]);
  (await openUdp(t)).send("hello", entry.ports[0]);
  await (await eventually(() => server.accepted[0])).openOneWay().write(Buffer.of(0, 4, 0));
  await entry.waitForLog(/takes no extended CONNECT.*udpgw =/);
  assert.deepEqual(asked, []);
});

test("a Digest challenge is answered", async (t) => {
  const logins = [];
  const intercept = (stream, headers) => {
    if (logins.push(headers["proxy-authorization"]) > 1) return false;
    return !stream.respond({ ":status": 407, "proxy-authenticate": 'Digest realm="r", nonce="n", qop="auth"' });
  };
  const proxy = await startSecureProxy(t, "h2", { settings: EXTENDED, intercept });
  const entry = await startUdpEntry(t, [`url = ${proxy.url.replace("//", "//nina:secret@")}`], [SITE]);
  (await openUdp(t)).send("hi", entry.ports[0]);
  assert.equal(String(await (await proxy.accept()).read(5)), "\0\x03\0hi");
  assert.match(logins[1], /^Digest .*uri="https:\/\/proxy.test:\d+\/.well-known\/masque\/udp\/203.0.113.10\/7\/"/);
});

test("a server that stops reading costs datagrams, and holds up no other flow", async (t) => {
  let requests = 0;
  const intercept = (stream) => ++requests === 1 && !stream.respond({ ":status": 200 });
  const proxy = await startSecureProxy(t, "h2", { settings: EXTENDED, intercept });
  const entry = await startUdpEntry(t, [`url = ${proxy.url}`], [SITE]);
  const [flooder, other] = await Promise.all([openUdp(t), openUdp(t)]);
  flooder.send("first", entry.ports[0]);
  await eventually(() => requests === 1);
  await eventually(async () => {
    for (let i = 0; i < 4; i++) flooder.send(Buffer.alloc(20_000), entry.ports[0]);
    return (await entry.drops()).full > 0;
  });
  other.send("hi", entry.ports[0]);
  assert.equal(String(await (await proxy.accept()).read(5)), "\0\x03\0hi");
});
