// What a user of the QUIC transport can count on from its streams.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { after, describe, test } from "node:test";
import { eventually, PATIENCE_MS } from "../support/index.js";
import {
  allReleased,
  CODES,
  connect,
  echo,
  exchange,
  listen,
  needsQuic,
  readAll,
  startNat,
} from "../support/quic-transport.js";

const MIB = 2 ** 20;
const PIECE = Buffer.alloc(64 * 1024);

/** A connection, and `pair()`, which gives both ends of a new stream. */
async function link(t, serverOptions, clientOptions) {
  const arrived = [];
  const keep = (stream) => new Promise(() => arrived.push(stream));
  const server = listen(t, keep, serverOptions);
  const client = await connect(t, server, clientOptions);
  async function pair(near = client.open()) {
    await near.write(Buffer.from("."));
    const far = await eventually(() => arrived.find(({ id }) => id === near.id));
    await far.read();
    t.after(() => [near.close(), far.close()]);
    return [near, far];
  }
  return { server, client, pair };
}

/** Writes until that fails. `written` counts, and `failed` resolves with the failure. */
function flood(stream) {
  const state = { written: 0 };
  state.failed = (async () => {
    for (; ; state.written += PIECE.length) await stream.write(PIECE);
  })().catch((failure) => failure);
  return state;
}

async function skip(stream, count) {
  for (let left = count; left > 0; ) left -= (await stream.read()).length;
}

describe("QUIC streams", { ...needsQuic, timeout: 4 * PATIENCE_MS }, () => {
  after(allReleased);

  test("large and small transfers at once arrive whole", async (t) => {
    const client = await connect(t, listen(t, echo));
    const messages = [24 * MIB, 0, 1, 2048, 2049, 16384, 131072, 131073, 3 * MIB].map((size) => randomBytes(size));
    const answers = await Promise.all(messages.map((message) => exchange(client, message)));
    for (const [index, answer] of answers.entries()) assert.ok(answer.equals(messages[index]), `message ${index}`);
  });

  test("one direction goes on after the other has ended", async (t) => {
    const [near, far] = await (await link(t)).pair();
    near.end();
    assert.equal(await far.read(), null);
    await far.writev([Buffer.from("head "), Buffer.alloc(0), Buffer.from("body")]);
    far.end();
    assert.equal(String(await readAll(near)), "head body");
    await assert.rejects(near.write(PIECE), { reason: "cancelled" });
  });

  test("a read can be interrupted, bytes put back, and a waiting read rejects on close", async (t) => {
    const [near] = await (await link(t)).pair();
    const interrupted = near.read();
    near.interrupt();
    assert.equal((await interrupted).length, 0);
    near.unread(Buffer.from("b"));
    near.unread(Buffer.from("a"));
    assert.equal(`${await near.read()}${await near.read()}`, "ab");
    const waiting = near.read();
    near.close();
    await assert.rejects(waiting, { fault: "local", reason: "cancelled" });
  });

  test("close delivers what was written, and a reset is never taken for an end", async (t) => {
    const { pair } = await link(t);
    const [near, far] = await pair();
    void far.write(Buffer.alloc(MIB)).catch(() => {});
    far.close();
    assert.equal((await readAll(near)).length, MIB);

    const [cut, other] = await pair();
    cut.reset();
    await assert.rejects(other.read(), { fault: "client", ended: "stream", code: CODES.reset });
    const [victim, aborted] = await pair();
    aborted.abort(0x10f);
    await assert.rejects(victim.read(), { fault: "upstream", ended: "stream", code: 0x10f });
  });

  test("a writer that waits for credit learns that the peer has stopped reading", async (t) => {
    const [near, far] = await (await link(t)).pair();
    const { failed } = flood(near);
    await skip(far, MIB);
    far.stopReading(5);
    assert.match((await failed).message, /stopped reading/);
    await far.write(Buffer.from("still here"));
    assert.equal(String(await near.read()), "still here");
  });

  test("one-way streams", async (t) => {
    const { client, pair } = await link(t, { oneWayStreams: 1 });
    const [near, far] = await pair(client.openOneWay());
    assert.deepEqual([near.id, near.oneWay, far.oneWay, client.openOneWay()], [2, true, true, undefined]);
    await near.write(Buffer.from("only this way"));
    near.close();
    assert.equal(String(await readAll(far)), "only this way");
    far.reset();
    (await eventually(() => client.openOneWay(), "its place to be returned")).close();
  });

  test("the stream limit is reported, and extended however streams end", async (t) => {
    const client = await connect(t, listen(t, echo, { strangers: true, limits: { streams: 1, bytes: MIB } }));
    for (let round = 0; round < 30; round++) {
      const stream = client.open();
      assert.deepEqual([client.streamsLeft, client.open()], [0, undefined]);
      const extended = new Promise((resolve) => {
        client.onStreamsLeft = resolve;
      });
      if (round % 2) await Promise.all([stream.write(Buffer.from("x")), stream.read()]);
      if (round % 3) stream.reset();
      else stream.close();
      await extended;
    }
  });

  test("stalled streams hold little, and their neighbour goes on", async (t) => {
    const { client, pair } = await link(t);
    await eventually(() => client.streamsLeft > 200);
    const stalled = await Promise.all(Array.from({ length: 200 }, async () => flood((await pair())[0])));
    const [near, far] = await pair();
    flood(near);
    await skip(far, 64 * MIB);
    assert.ok(Math.max(...stalled.map(({ written }) => written)) <= 256 * 1024);
  });

  test("streams that stall at full speed never block a neighbour, even past the connection's limit", async (t) => {
    const { pair } = await link(t, { strangers: true, limits: { streams: 100, bytes: 4 * MIB } });
    const pairs = await Promise.all(Array.from({ length: 16 }, () => pair()));
    for (const [near, far] of pairs) {
      await Promise.all([near.write(Buffer.alloc(4 * MIB)), skip(far, 4 * MIB)]);
    }
    for (const [near] of pairs) flood(near);
    const [near, far] = await pair();
    flood(near);
    await skip(far, 16 * MIB);
  });

  test("on a long path, a stream's window grows to megabytes", async (t) => {
    const server = listen(t, async (stream) => void (await flood(stream).failed));
    const nat = await startNat(t, server, 100);
    let sent = 0;
    nat.passes = (packet, fromClient) => {
      if (!fromClient) sent += packet.length;
      return true;
    };
    const stream = (await connect(t, nat)).open();
    t.after(() => stream.close());
    await stream.write(Buffer.from("."));
    await skip(stream, 6 * MIB);
    await eventually(() => sent > 7.5 * MIB, "megabytes beyond what was read");
  });

  test("closeWhenDone waits for the last byte, which can be read after the connection has gone", async (t) => {
    const { server, client, pair } = await link(t);
    const [near, far] = await pair();
    server.accepted[0].closeWhenDone(3);
    await far.write(Buffer.alloc(100_000));
    far.close();
    assert.deepEqual([(await client.closed).ended, client.failure.code], ["connection", 3]);
    assert.equal((await readAll(near)).length, 100_000);
  });

  test("closing a connection fails what waits at both ends", async (t) => {
    const { server, client, pair } = await link(t);
    const [near, far] = await pair();
    const [reading, { failed }] = [near.read().catch((failure) => failure), flood(near)];
    server.accepted[0].close(0x101, "bye\n");
    await assert.rejects(far.read(), { reason: "cancelled" });
    assert.equal((await client.closed).message, "the server closed the connection (code 0x101: bye?)");
    assert.deepEqual([await reading, await failed], [client.failure, client.failure]);
    assert.throws(() => client.open(), client.failure);
  });
});
