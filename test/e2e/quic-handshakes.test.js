// Whom a QUIC client trusts, and how little a QUIC server gives to those it does not know.
import assert from "node:assert/strict";
import { randomBytes, randomInt } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { after, describe, test } from "node:test";
import { Failure } from "../../dist/net/failure.js";
import { Ip } from "../../dist/net/ip.js";
import { addon } from "../../dist/net/quic/addon.js";
import { Scope } from "../../dist/net/scope.js";
import { pinOf } from "../../dist/protocol/pin.js";
import { eventually, freePort, local, PATIENCE_MS, tempDir, tempFile } from "../support/index.js";
import * as quic from "../support/quic-transport.js";

const { allReleased, connect, echo, endpoint, exchange, identity, listen, makeIdentity, NAME, startNat, udpSocket } =
  quic;
const other = await makeIdentity();
const isRetry = (packet) => (packet[0] & 0xb0) === 0xb0;
const assertWorks = async (client) => assert.equal(String(await exchange(client, "hello")), "hello");

/** An identity that `identity` has signed. */
async function issue(t, extensions, days = 1) {
  const cwd = tempDir(t, { "ca.pem": identity.cert, "ca.key": identity.key, "key.pem": other.key, extensions });
  const openssl = (words) => local.must(["openssl", ...words.split(" ")], { cwd });
  await openssl("req -new -key key.pem -subj /CN=leaf -out request.pem");
  await openssl(`x509 -req -in request.pem -CA ca.pem -CAkey ca.key -days ${days} -extfile extensions -out cert.pem`);
  return { cert: readFileSync(join(cwd, "cert.pem"), "utf8"), key: other.key };
}

/** The first packet of a client that then gives up. */
async function firstPacket(t) {
  const scope = new Scope();
  let first;
  const socket = await udpSocket(t, (packet) => {
    first ??= packet;
    scope.abort(new Failure("local", "cancelled", "enough"));
  });
  await assert.rejects(connect(t, { local: endpoint("127.0.0.1", socket.address().port) }, { scope }), /enough/);
  return first;
}

describe("QUIC handshakes", { ...quic.needsQuic, timeout: 4 * PATIENCE_MS }, () => {
  after(allReleased);

  test("a certificate passes by its chain, for a name or an address, or by its pin alone", async (t) => {
    const leaf = await issue(t, `subjectAltName=DNS:${NAME},IP:127.0.0.1`);
    const server = listen(t, echo, { identity: leaf });
    const pins = [pinOf(identity.cert), pinOf(leaf.cert)];
    for (const trust of [{}, { name: Ip.parse("127.0.0.1") }, { pins }, { pins, ca: undefined, name: "any.test" }]) {
      await assertWorks(await connect(t, server, { trust }));
    }
  });

  test("SSL_CERT_FILE stands in for the system's roots", async (t) => {
    process.env.SSL_CERT_FILE = tempFile(t, "roots.pem", identity.cert);
    t.after(() => delete process.env.SSL_CERT_FILE);
    // Without an identity, the roots that were read first would be used.
    await assertWorks(await connect(t, listen(t, echo), { trust: { ca: undefined, identity: other } }));
  });

  test("any other is refused, with the reason", async (t) => {
    const named = `subjectAltName=DNS:${NAME}`;
    for (const [shown, trust, why] of [
      [identity, { ca: undefined }, /certificate is not signed by a trusted authority/],
      [other, {}, /certificate (is not signed|is not valid)/],
      [other, { pins: [pinOf(other.cert)] }, /certificate (is not signed|is not valid)/],
      [identity, { name: "else.test" }, /certificate is not valid for else\.test/],
      [identity, { name: Ip.parse("127.0.0.1") }, /certificate is not valid for 127\.0\.0\.1/],
      [identity, { pins: [pinOf(other.cert)] }, /certificate has a key that is not in "tls pin"/],
      [identity, { pins: [pinOf(other.cert)], ca: undefined }, /certificate has a key that is not in "tls pin"/],
      [await issue(t, named, -1), {}, /certificate has expired/],
      [await issue(t, `${named}\nextendedKeyUsage=clientAuth`), {}, /certificate is not meant for a TLS server/],
    ]) {
      const server = listen(t, echo, { identity: shown });
      await assert.rejects(connect(t, server, { trust }), { fault: "upstream", message: why });
      assert.equal(server.accepted.length, 0);
    }
  });

  test("both ends agree on an application protocol, or the handshake fails", async (t) => {
    const server = listen(t, echo, { alpn: ["b", "a"] });
    assert.equal((await connect(t, server, { alpn: ["a", "b"] })).alpn, "b");
    await assert.rejects(connect(t, server, { alpn: ["c"] }), /ALPN/);
    await assert.rejects(connect(t, listen(t, echo, { alpn: [] })), /ALPN/);
  });

  test("a new identity serves new handshakes, and a bad one changes nothing", async (t) => {
    const server = listen(t, echo);
    const early = await connect(t, server);
    server.setIdentity(other);
    for (const bad of [
      { cert: identity.cert, key: other.key },
      { cert: "", key: "" },
    ]) {
      assert.throws(() => server.setIdentity(bad), { fault: "local", message: /certificate or its key/ });
    }
    await assertWorks(await connect(t, server, { trust: { ca: other.cert } }));
    await assertWorks(early);
  });

  test("a closed port, a taken port and a listener that has stopped accepting are told apart", async (t) => {
    await assert.rejects(connect(t, { local: endpoint("127.0.0.1", freePort()) }), { code: "ECONNREFUSED" });
    const server = listen(t, echo);
    assert.throws(() => listen(t, echo, { at: server.local }), { code: "EADDRINUSE" });
    const early = await connect(t, server);
    server.stopAccepting();
    await assert.rejects(connect(t, server), { reason: "refused", message: "the server refused the connection" });
    await assertWorks(early);
  });

  test("under load, a newcomer must prove its address before the server keeps anything", async (t) => {
    await allReleased();
    const server = listen(t, echo);
    let retries = 0;
    const socket = await udpSocket(t, (packet) => {
      retries += isRetry(packet);
    });
    for (let i = 0; i < 40; i++) socket.send(await firstPacket(t), server.local.port, "127.0.0.1");
    await eventually(() => retries === 24);
    assert.equal(addon.objectCount(), 1 + 16, "the listener, and the handshakes that it took on trust");
    await assertWorks(await connect(t, server));
  });

  test("the oldest stranger gives way, and those who have authenticated never do", async (t) => {
    const server = listen(t, echo, { strangers: true, maxStrangers: 2, maxConnections: 3 });
    const join = async () => {
      const client = await connect(t, server);
      await assertWorks(client);
      return client;
    };
    const member = await join();
    server.accepted[0].raiseLimits();
    const [first, ...later] = [await join(), await join(), await join()];
    assert.equal((await first.closed).reason, "refused");
    for (const connection of server.accepted) connection.raiseLimits();
    await assert.rejects(connect(t, server), { reason: "refused" });
    for (const client of [member, ...later]) await assertWorks(client);
  });

  test("a stranger gets 16 streams and 256 KiB, and more once its limits are raised", async (t) => {
    const held = [];
    const server = listen(t, (stream) => new Promise(() => held.push(stream)), { strangers: true });
    const nat = await startNat(t, server);
    const client = await connect(t, nat);
    let sent = 0;
    nat.passes = (packet, fromClient) => {
      if (fromClient) sent += packet.length;
      return true;
    };
    const streams = Array.from({ length: 16 }, () => client.open());
    t.after(() => [...streams, ...held].map((stream) => stream.close()));
    assert.equal(client.open(), undefined);
    for (const stream of streams) await stream.write(Buffer.alloc(100_000));
    await eventually(() => sent >= 256 * 1024);
    // Several round trips, in which more could have been sent.
    await assertWorks(await connect(t, listen(t, echo)));
    assert.ok(sent < 400 * 1024, `${sent} bytes`);
    server.accepted[0].raiseLimits();
    await eventually(() => sent > 1_600_000 && client.streamsLeft === 1024 - 16);
  });

  test("noise and damaged packets harm neither end, and draw no larger answer", async (t) => {
    const server = listen(t, echo);
    const nat = await startNat(t, server);
    const seen = [];
    nat.passes = (packet) => seen.push(packet);
    const client = await connect(t, nat);
    await assertWorks(client);
    let [asked, answered] = [0, 0];
    const socket = await udpSocket(t, (packet) => {
      answered += packet.length;
    });
    for (let i = 0; i < 3000; i++) {
      const whole = i % 3 ? Buffer.from(seen[randomInt(seen.length)]) : randomBytes(1300);
      whole[randomInt(Math.min(whole.length, 40))] ^= randomInt(1, 256);
      const packet = i % 2 ? whole : whole.subarray(0, i % 64);
      asked += packet.length;
      socket.send(packet, server.local.port, "127.0.0.1");
      nat.toClient(packet);
      if (i % 50 === 0) await assertWorks(client);
    }
    await assertWorks(await connect(t, server));
    assert.ok(answered > 0 && answered < asked, `${answered} bytes for ${asked}`);
  });
});
