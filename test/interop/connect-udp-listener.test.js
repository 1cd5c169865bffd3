// CONNECT-UDP as a way in: to quic-go, to Node's HTTP/2, and to clients played by hand.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { connectQuic } from "../../dist/net/quic/quic.js";
import { Scope } from "../../dist/net/scope.js";
import { capsuleHead } from "../../dist/protocol/connect-udp/capsules.js";
import { Code } from "../../dist/protocol/http3/errors.js";
import { encodeFrame, Type } from "../../dist/protocol/http3/frames.js";
import { encodeFields } from "../../dist/protocol/http3/qpack.js";
import { TRANSPORT } from "../../dist/protocol/http3/session.js";
import { startUdpExit } from "../support/connect-udp.js";
import { EXIT, towards } from "../support/http3.js";
import {
  assertUdpEchoes,
  defer,
  defineName,
  eventually,
  fetchHttp3,
  inTime,
  makeCertificate,
  needsQuicGo,
  needsSandbox,
  openUdp,
  startHttp3Origin,
  startQuicGoForwarder,
  startUdpEcho,
  tempDir,
  tempFile,
} from "../support/index.js";
import { ask, basic, connectHttp2, connectHttps, head, readResponse } from "../support/proxy-client.js";
import { endpoint, needsQuic } from "../support/quic-transport.js";

const BOTH = { ...needsQuic, ...needsQuicGo };
const pathTo = ({ host, port }) => `/.well-known/masque/udp/${encodeURIComponent(host)}/${port}/`;
const capsule = (text) => Buffer.concat([capsuleHead(text.length), Buffer.from(text)]);

const fieldsFor = (to, more) => ({
  ...{ ":method": "CONNECT", ":protocol": "connect-udp", ":scheme": "https", ":authority": EXIT.name },
  ...{ ":path": pathTo(to), "proxy-authorization": basic(EXIT.login), ...more },
});

async function upgrade(t, exit, to, { login = EXIT.login, protocol = "connect-udp", early = "" } = {}) {
  const wire = await connectHttps(t, exit);
  const lines = [`Host: ${EXIT.name}`, "Connection: Upgrade", `Upgrade: ${protocol}`];
  const request = head(`GET ${pathTo(to)}`, ...lines, `Proxy-Authorization: ${basic(login)}`);
  await wire.write(Buffer.concat([Buffer.from(request), Buffer.from(early)]));
  return { wire, ...(await readResponse(wire)) };
}

async function assertEchoes(wire, text) {
  await wire.write(capsule(text));
  assert.deepEqual(await wire.read(capsule(text).length), capsule(text));
}

for (const host of ["127.0.0.1", "::1"]) {
  test(`quic-go is a client on ${host}, and carries HTTP/3`, BOTH, async (t) => {
    const [exit, identity] = await Promise.all([startUdpExit(t, { host }), makeCertificate(t, "site.test")]);
    const [echo, site] = await Promise.all([startUdpEcho(t, { host }), startHttp3Origin(t, { host, ...identity })]);
    const toEcho = await startQuicGoForwarder(t, towards(exit, { to: echo.address, verbose: true }));
    await assertUdpEchoes(await openUdp(t), toEcho, [1, 0, 1200, 9000, 100]);
    await Promise.all([toEcho.waitForLog("datagram of 100"), toEcho.waitForLog("capsule of 9000")]);
    const toSite = await startQuicGoForwarder(t, towards(exit, { to: site.address }));
    const { body } = await fetchHttp3({ server: toSite.address, name: "site.test", ca: identity.cert });
    assert.equal(body, "0123456789".repeat(10_000));
  });
}

test("the listeners", { ...needsQuic, ...needsSandbox }, async (whole) => {
  defineName("echo.test", "127.0.0.1");
  defineName("hidden.test", "127.0.0.2");
  const flags = ["--policy", tempFile(whole, "rules", "dst port 9 reject\n")];
  const exit = await startUdpExit(whole, { sites: ["127.0.0.1/32"], flags });
  const [echo, hidden] = await Promise.all([startUdpEcho(whole), startUdpEcho(whole, { host: "127.0.0.2" })]);
  const session = await connectHttp2(whole, exit);
  const countedAsMalformed = async (act) => {
    const { malformed } = await exit.drops();
    await act();
    await eventually(async () => (await exit.drops()).malformed === malformed + 1);
  };

  await whole.test("carry capsules in HTTP/2, to a name, and end when the client does", async () => {
    const { status, headers, wire } = await ask(session, fieldsFor({ host: "echo.test", port: echo.port }));
    assert.deepEqual([status, headers["capsule-protocol"]], [200, "?1"]);
    await assertEchoes(wire, "x".repeat(60_000));
    wire.end();
    assert.equal((await wire.readAll()).length, 0);
  });

  await whole.test("carry capsules in HTTP/1.1, also those sent before the answer", async (t) => {
    const answer = await upgrade(t, exit, echo, { early: capsule("early") });
    assert.match(answer.head, /^HTTP\/1.1 101 .*Connection: Upgrade.*Upgrade: connect-udp.*Capsule-Protocol: \?1/s);
    assert.deepEqual(await answer.wire.read(8), capsule("early"));
    await assertEchoes(answer.wire, "later");
  });

  await whole.test("say why they refuse", async (t) => {
    for (const [status, to, more] of [
      [407, echo, { "proxy-authorization": basic("nina:wrong") }],
      [403, hidden],
      [403, { host: "hidden.test", port: hidden.port }],
      [403, { host: "127.0.0.1", port: 9 }],
      [502, { host: "unknown.test", port: 7 }],
      [400, { host: "a b", port: 7 }],
      [400, { host: "127.0.0.1", port: 0 }],
      [404, echo, { ":path": "/other" }],
      [501, echo, { ":protocol": "websocket" }],
    ]) {
      assert.equal((await ask(session, fieldsFor(to, more))).status, status, pathTo(to));
    }
    assert.equal((await upgrade(t, exit, echo, { login: "nina:wrong" })).status, 407);
    const refused = await upgrade(t, exit, hidden, { early: head("GET /", "Host: smuggled.test") });
    assert.deepEqual([refused.status, String(await refused.wire.readAll())], [403, ""]);
    assert.deepEqual(hidden.senders, []);
  });

  await whole.test("skip what they do not know, and count what is malformed", async () => {
    const { wire } = await ask(session, fieldsFor(echo));
    await wire.write(Buffer.concat([Buffer.of(0x17, 0x80, 0x10, 0, 0), Buffer.alloc(1 << 20), Buffer.of(0, 2, 2, 9)]));
    await countedAsMalformed(() => wire.write(Buffer.of(0, 0)));
    await assertEchoes(wire, "still there");
    await countedAsMalformed(() => wire.write(capsuleHead(70_000)));
    assert.equal((await wire.readAll()).length, 0);
  });

  await whole.test("drop for a client that does not read, and serve its other flows", async (t) => {
    const loud = await startUdpEcho(t, { answer: () => undefined });
    const stalled = session.request(fieldsFor(loud)).on("error", () => {});
    stalled.write(capsule("go"));
    const port = Number((await eventually(() => loud.senders[0])).split(":").at(-1));
    await eventually(async () => {
      for (let i = 0; i < 4; i++) loud.socket.send(Buffer.alloc(20_000), port, "127.0.0.1");
      return (await exit.drops()).full > 0;
    });
    await assertEchoes((await ask(session, fieldsFor(echo))).wire, "other");
  });

  await whole.test("answer datagrams in capsules to a client that takes none, and count bad ones", async (t) => {
    const trust = { name: EXIT.name, ca: readFileSync(exit.cert, "utf8"), pins: [] };
    const quic = await connectQuic({ ...TRANSPORT, to: endpoint("127.0.0.1", exit.port), trust }, new Scope());
    defer(t, () => quic.close());
    const send = (...bytes) => assert.ok(quic.sendDatagram(0, Buffer.from(bytes), Buffer.alloc(0)));
    const stream = quic.open();
    await stream.write(encodeFrame(Type.headers, encodeFields(Object.entries(fieldsFor(echo)))));
    let answer = String(await inTime(stream.read(), "an answer"));
    send(0, 2, ...Buffer.from("unknown"));
    send(0, 0, ...Buffer.from("plain"));
    while (!answer.includes(String(capsule("plain")))) answer += await inTime(stream.read(), "an echo");
    assert.doesNotMatch(answer, /unknown/);
    await countedAsMalformed(() => send(0));
    await countedAsMalformed(() => send(0x40));
    assert.equal((await inTime(quic.closed, "the end")).code, Code.datagramError);
  });
});

test("behind a decoy, a stranger gets what any other such request would", needsQuic, async (t) => {
  const exit = await startUdpExit(t, { flags: ["--decoy", tempDir(t, { "index.html": "hello" })] });
  const [echo, session] = await Promise.all([startUdpEcho(t), connectHttp2(t, exit)]);
  const wrong = { "proxy-authorization": basic("nina:wrong") };
  const inHttp2 = async (fields) => {
    const { headers, wire } = await ask(session, fields);
    return [{ ...headers, date: "" }, String(await wire.readAll())];
  };
  const usual = await inHttp2({ ":method": "CONNECT", ":authority": "site.test:443" });
  for (const more of [{}, { ":path": "/other" }, { ":protocol": "websocket" }]) {
    assert.deepEqual(await inHttp2(fieldsFor(echo, { ...wrong, ...more })), usual);
  }
  const inHttp1 = async (protocol) => {
    const answer = await upgrade(t, exit, echo, { login: "nina:wrong", protocol });
    return answer.head.replace(/^date: .*/im, "") + answer.body;
  };
  assert.equal(await inHttp1("connect-udp"), await inHttp1("websocket"));
  await assertEchoes((await upgrade(t, exit, echo)).wire, "with the password");
});
