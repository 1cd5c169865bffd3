// What each role does with a peer that bends or breaks HTTP/3. The peer is played by hand, over real QUIC on loopback.
import assert from "node:assert/strict";
import { cpSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { Ip } from "../../dist/net/ip.js";
import { connectQuic, listenQuic } from "../../dist/net/quic/quic.js";
import { Scope } from "../../dist/net/scope.js";
import { Code } from "../../dist/protocol/http3/errors.js";
import { encodeFrame, Type } from "../../dist/protocol/http3/frames.js";
import { encodeFields } from "../../dist/protocol/http3/qpack.js";
import { TRANSPORT } from "../../dist/protocol/http3/session.js";
import { encodeVarints } from "../../dist/protocol/varint.js";
import { EXIT, h3Lines, startEntry, startH3Exit } from "../support/http3.js";
import {
  defer,
  eventually,
  freePort,
  inTime,
  local,
  makeCertificate,
  projectPath,
  socksConnect,
  startEcho,
  startOrigin,
  tempDir,
} from "../support/index.js";
import { needsQuic, readAll } from "../support/quic-transport.js";

const LOOPBACK = Ip.parse("127.0.0.1");
const NOWHERE = { host: "site.test", port: 22 };
const LOGIN = { "proxy-authorization": `Basic ${btoa(EXIT.login)}` };
const GREASE = 0x1f * 99 + 0x21;

const frame = (type, ...numbers) => encodeFrame(type, encodeVarints(...numbers));
const data = (text) => encodeFrame(Type.data, Buffer.from(text));
const head = (fields) => encodeFrame(Type.headers, encodeFields(Object.entries(fields)));
const connect = (site, more) => head({ ":method": "CONNECT", ":authority": site.address, ...LOGIN, ...more });
const control = (...frames) => [encodeVarints(0), frame(Type.settings), ...frames];
const OK = head({ ":status": "200" });

function send(stream, parts) {
  stream.write(Buffer.concat(parts)).catch(() => {});
  return stream;
}

const assertEndsWith = (work, ended, code) => assert.rejects(inTime(work, "an error"), { ended, code });
const closing = async (quic) => Promise.reject(await quic.closed);

test("the listener", needsQuic, async (whole) => {
  const [exit, site] = await Promise.all([startH3Exit(whole), startEcho(whole)]);
  async function dial(t) {
    const trust = { name: EXIT.name, ca: readFileSync(exit.cert, "utf8"), pins: [] };
    const quic = await connectQuic({ ...TRANSPORT, to: { host: LOOPBACK, port: exit.port }, trust }, new Scope());
    defer(t, () => quic.close());
    return quic;
  }
  async function assertServes(quic) {
    const stream = send(quic.open(), [
      frame(GREASE, 1),
      connect(site),
      data("one"),
      frame(GREASE),
      data(""),
      data("two"),
    ]);
    stream.end();
    assert.match(String(await readAll(stream)), /one.*two$/s);
  }

  await whole.test("ignores frames, settings and streams that it does not know", async (t) => {
    const quic = await dial(t);
    send(quic.openOneWay(), [
      encodeVarints(0),
      frame(Type.settings, GREASE, 1),
      frame(GREASE, 1),
      frame(Type.maxPushId, 9),
    ]);
    send(quic.openOneWay(), [encodeVarints(GREASE), data("noise")]);
    send(quic.openOneWay(), [encodeVarints(2, 0x20)]);
    quic.openOneWay().end();
    await assertServes(quic);
    await assertServes(quic);
  });

  const fatal = {
    "no settings": [Code.missingSettings, (quic) => send(quic.openOneWay(), [encodeVarints(0), frame(GREASE)])],
    "settings twice": [Code.frameUnexpected, (quic) => send(quic.openOneWay(), control(frame(Type.settings)))],
    "a head as control": [Code.frameUnexpected, (quic) => send(quic.openOneWay(), control(OK))],
    "an end of control": [Code.closedCriticalStream, (quic) => send(quic.openOneWay(), control()).end()],
    "two controls": [Code.streamCreationError, (quic) => [1, 2].map(() => send(quic.openOneWay(), control()))],
    "a dynamic table": [Code.encoderStreamError, (quic) => send(quic.openOneWay(), [encodeVarints(2, 0x21)])],
    "a dynamic header": [Code.decompressionFailed, (quic) => send(quic.open(), [frame(Type.headers, 1, 0)])],
    "data before a head": [Code.frameUnexpected, (quic) => send(quic.open(), [data("")])],
    "a head in a tunnel": [Code.frameUnexpected, (quic) => send(quic.open(), [connect(site), head({})])],
    "a cut frame": [Code.frameError, (quic) => send(quic.open(), [connect(site), data("abc").subarray(0, -1)]).end()],
  };
  for (const [what, [code, act]] of Object.entries(fatal)) {
    await whole.test(`closes the connection for ${what}`, async (t) => {
      const quic = await dial(t);
      act(quic);
      await assertEndsWith(closing(quic), "connection", code);
    });
  }

  await whole.test("resets a bad request, and serves the next", async (t) => {
    const quic = await dial(t);
    for (const [code, parts] of [
      [Code.messageError, [connect(site, { a: "b\r\nc: d" })]],
      [Code.excessiveLoad, [encodeVarints(Type.headers, 20_000)]],
      [Code.requestIncomplete, [frame(GREASE)]],
    ]) {
      const stream = send(quic.open(), parts);
      stream.end();
      await assertEndsWith(readAll(stream), "stream", code);
    }
    await assertServes(quic);
  });

  await whole.test("passes on no more of a body than its Content-Length", async (t) => {
    const [quic, origin] = await Promise.all([dial(t), startOrigin(t)]);
    const post = { ":method": "POST", ":scheme": "http", ":authority": origin.address, ":path": "/", ...LOGIN };
    const stream = send(quic.open(), [head({ ...post, "content-length": "4" }), data("ab")]);
    const server = await origin.accept();
    await server.readUntil("\r\n\r\nab");
    await assertEndsWith(readAll(send(stream, [data("cdGET /more HTTP/1.1\r\n\r\n")])), "stream", Code.messageError);
    assert.equal(String(await server.readAll()), "");
  });

  await whole.test("lets go of the site when a client gives up waiting, or goes", async (t) => {
    const origin = await startOrigin(t);
    const get = { ":method": "GET", ":scheme": "http", ":authority": origin.address, ":path": "/", ...LOGIN };
    for (const giveUp of [(stream) => stream.stopReading(Code.requestCancelled), (_, quic) => quic.close()]) {
      const quic = await dial(t);
      const stream = send(quic.open(), [head(get)]);
      stream.end();
      const server = await origin.accept();
      await server.readUntil("\r\n\r\n");
      giveUp(stream, quic);
      assert.equal(String(await server.readAll()), "");
    }
  });

  await whole.test("allows few streams before a login, and gives up on a head that does not come", async (t) => {
    const quic = await dial(t);
    assert.equal(quic.streamsLeft, 16);
    await assertServes(quic);
    await eventually(() => quic.streamsLeft === 1024);
    const stream = send(quic.open(), [encodeVarints(Type.headers, 100)]);
    await assertEndsWith(readAll(stream), "stream", Code.requestIncomplete);
  });
});

/** A server whose `answer(stream, { quic, control, count })` is called for each request, and Turnout in front of it. */
async function startScripted(t, answer) {
  const { cert, key } = await makeCertificate(t, EXIT.name);
  const identity = { cert: readFileSync(cert, "utf8"), key: readFileSync(key, "utf8") };
  const connections = [];
  let count = 0;
  const listener = listenQuic({ ...TRANSPORT, at: { host: LOOPBACK, port: 0 }, identity }, (quic) => {
    connections.push(quic);
    const own = send(quic.openOneWay(), control());
    quic.accept((stream) => stream.oneWay || answer(stream, { quic, control: own, count: ++count }));
  });
  defer(t, () => listener.close());
  const entry = await startEntry(t, h3Lines({ address: `127.0.0.1:${listener.local.port}`, cert }));
  return { entry, connections, requests: () => count, open: () => socksConnect(t, entry, NOWHERE) };
}

test("the upstream skips interim responses and unknown frames", needsQuic, async (t) => {
  const parts = [frame(GREASE), head({ ":status": "103" }), OK, data("a"), frame(GREASE, 1), data("b")];
  const flow = await (await startScripted(t, (stream) => send(stream, parts).end())).open();
  assert.deepEqual([String(await flow.readAll()), flow.ending], ["ab", "end"]);
});

test("the upstream asks again after a rejection, a GOAWAY or the loss of an old connection", needsQuic, async (t) => {
  const setbacks = {
    2: (stream) => stream.abort(Code.requestRejected),
    3: (stream, { control }) => send(control, [frame(Type.goaway, stream.id)]),
    5: (_, { quic }) => quic.close(Code.internalError),
  };
  const { open, connections, requests } = await startScripted(t, (stream, facts) =>
    facts.count in setbacks ? setbacks[facts.count](stream, facts) : send(stream, [OK]),
  );
  for (let flows = 0; flows < 3; flows++) await open();
  assert.deepEqual([requests(), connections.length], [6, 3]);
});

test("the upstream refuses what a server must not send, and says what that was", needsQuic, async (t) => {
  const wrongs = [
    [Code.idError, (_, { control }) => send(control, [frame(Type.goaway, 1)])],
    [Code.idError, (_, { control }) => send(control, [frame(Type.goaway, 4), frame(Type.goaway, 8)])],
    [Code.idError, (stream) => send(stream, [frame(Type.pushPromise, 0)])],
    [Code.idError, (_, { quic }) => send(quic.openOneWay(), [encodeVarints(1, 0)])],
    [Code.frameUnexpected, (_, { control }) => send(control, [frame(Type.maxPushId, 1)])],
  ];
  const { entry, open, connections } = await startScripted(t, (stream, facts) => wrongs[turn][1](stream, facts));
  let turn = 0;
  for (; turn < wrongs.length; turn++) {
    await assert.rejects(open(), /SOCKS5 reply/);
    await assertEndsWith(closing(await eventually(() => connections.at(-1))), "connection", wrongs[turn][0]);
  }
  await entry.waitForLog("it sent a GOAWAY with an impossible stream");
});

test("without the QUIC addon, check names the command that builds it", async (t) => {
  const [copy, { cert, key }] = [tempDir(t), await makeCertificate(t, EXIT.name)];
  for (const path of ["bin", "dist", "package.json", "build/turnout.node"]) {
    cpSync(projectPath(path), join(copy, path), { recursive: true });
  }
  symlinkSync(projectPath("node_modules"), join(copy, "node_modules"));
  for (const flags of [
    ["--port", freePort(), "--upstream", "h3://127.0.0.1"],
    ["--listen", `h3://${EXIT.login}@127.0.0.1:${freePort()}?cert=${cert}&key=${key}`, "--allow-direct"],
  ]) {
    const check = ["check", "--test-dns", "127.0.0.1:53", ...flags.map(String)];
    const { status, stderr } = await local.run([process.execPath, join(copy, "bin/turnout.js"), ...check]);
    assert.notEqual(status, 0);
    assert.match(stderr, /QUIC addon.*apt install libngtcp2-dev.*build-native\.js/);
  }
});
