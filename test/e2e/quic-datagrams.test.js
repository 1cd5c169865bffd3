// Datagrams in Turnout's own QUIC transport.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { drops } from "../../dist/net/udp/drops.js";
import { defer, eventually, noise } from "../support/index.js";
import { allReleased, connect, echo, exchange, listen, needsQuic, startNat } from "../support/quic-transport.js";

const NONE = Buffer.alloc(0);
const OPTIONS = { datagrams: true, patienceMs: 60_000, idleMs: 60_000 };

/** The server keeps what comes, and echoes streams. */
async function pair(t, { delayMs = 0, datagrams = true } = {}) {
  const server = listen(t, echo, { ...OPTIONS, datagrams });
  const nat = await startNat(t, server, delayMs);
  const client = await connect(t, nat, OPTIONS);
  const arrived = [];
  (await eventually(() => server.accepted[0])).onDatagram = (bytes) => arrived.push(Buffer.from(bytes));
  const send = (lane, bytes) => client.sendDatagram(lane, NONE, Buffer.from(bytes));
  const has = (bytes) => arrived.some((each) => each.equals(Buffer.from(bytes)));
  const getThrough = (bytes) => eventually(() => has(bytes) || void send(9, bytes));
  return { client, nat, arrived, send, has, getThrough };
}

/** Offers far more than can go, until it is told to stop. */
function flood(t, send) {
  const timer = setInterval(() => Array.from({ length: 300 }, () => send(1, Buffer.alloc(1000))), 2);
  const stop = () => clearInterval(timer);
  defer(t, stop);
  return stop;
}

test("datagrams", needsQuic, async (whole) => {
  after(allReleased);

  await whole.test("every size that is taken arrives, and the limit grows with the path", async (t) => {
    const { send, getThrough } = await pair(t);
    await eventually(() => send(0, noise(1400)));
    let largest = 1400;
    while (send(0, noise(largest + 1))) largest++;
    assert.ok(largest < 1452);
    for (const size of [1, 63, 64, 1200, largest]) await getThrough(noise(size));
    assert.equal(send(0, NONE), false);
  });

  await whole.test("none is taken for a peer that has not allowed them, or after the end", async (t) => {
    assert.equal((await pair(t, { datagrams: false })).send(0, "a"), false);
    const { client, send } = await pair(t);
    assert.equal(send(0, "a"), true);
    client.close();
    assert.equal(send(0, "a"), false);
  });

  await whole.test("a flood loses its own, counted, and another lane goes ahead of it", async (t) => {
    const { arrived, send, has } = await pair(t);
    const before = drops.full;
    send(2, "early");
    for (let i = 0; i < 5000; i++) send(1, Buffer.alloc(1000));
    send(3, "late");
    await eventually(() => has("early") && has("late") && drops.full - before > 4000);
    assert.ok(arrived.findIndex((each) => String(each) === "late") < 3);
  });

  await whole.test("a stream and a flood of datagrams both make headway", async (t) => {
    const { client, arrived, send } = await pair(t, { delayMs: 2 });
    flood(t, send);
    const bytes = noise(1 << 20);
    assert.ok((await exchange(client, bytes)).equals(bytes));
    assert.ok(arrived.length > 200);
  });

  await whole.test("the loss of a whole window of them does not jam the connection", async (t) => {
    const { client, nat, arrived, send, getThrough } = await pair(t, { delayMs: 2 });
    const escort = client.open();
    defer(t, () => escort.reset());
    escort.escortDatagrams(Buffer.of(0));
    const stop = flood(t, send);
    await eventually(() => arrived.length > 0);
    nat.passes = () => false;
    await eventually(() => client.unansweredMs > 300);
    stop();
    nat.passes = () => true;
    await getThrough("after");
  });
});
