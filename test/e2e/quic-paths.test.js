// The QUIC transport on paths that lose, change and die.
import assert from "node:assert/strict";
import { randomBytes, randomInt } from "node:crypto";
import { after, describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { defer, eventually, ip, local, needs, needsSandbox, PATIENCE_MS } from "../support/index.js";
import {
  allReleased,
  connect,
  echo,
  endpoint,
  exchange,
  listen,
  needsQuic,
  startNat,
} from "../support/quic-transport.js";

const needsFirewall = { ...needsSandbox, ...needs("nft", "nftables") };

async function assertWorks(client, size = 300_000) {
  const message = randomBytes(size);
  assert.ok((await exchange(client, message)).equals(message));
}

/** Applies `rule` to all that arrives. Returns a function that reads its counter. */
async function filter(t, rule) {
  const input = `table inet path { chain in { type filter hook input priority 0; ${rule}; }; }\n`;
  await local.must(["nft", "-f", "-"], { input });
  defer(t, () => local.must(["nft", "delete table inet path"]));
  return async () => Number(/packets (\d+)/.exec(await local.must(["nft", "list table inet path"]))[1]);
}

describe("QUIC paths", { ...needsQuic, timeout: 8 * PATIENCE_MS }, () => {
  after(allReleased);

  test("1,000 flows at 5% loss lose no byte and no end", needsFirewall, async (t) => {
    const dropped = await filter(t, "meta l4proto udp numgen random mod 100 < 5 counter drop");
    const client = await connect(t, listen(t, echo, { limits: { streams: 1024, bytes: 2 ** 20 } }));
    let started = 0;
    async function work() {
      while (started++ < 1000) await assertWorks(client, randomInt(2) ? randomInt(100) : randomInt(50_000));
    }
    await Promise.all(Array.from({ length: 25 }, work));
    assert.ok((await dropped()) > 10);
  });

  test("streams that end in every way at 5% loss are all let go", needsFirewall, async (t) => {
    await filter(t, "meta l4proto udp numgen random mod 100 < 5 drop");
    const steps = [
      (stream) => void stream.write(Buffer.alloc(randomInt(200_000))).catch(() => {}),
      (stream) => void stream.read().catch(() => {}),
      () => sleep(randomInt(5)),
      () => sleep(randomInt(5)),
      (stream) => stream.end(),
      (stream) => stream.resetWriting(1),
      (stream) => stream.stopReading(2),
    ];
    async function misuse(stream) {
      for (let left = randomInt(8); left > 0; left--) await steps[randomInt(steps.length)](stream);
      if (randomInt(2)) stream.close();
      else stream.reset();
    }
    const client = await connect(t, listen(t, misuse, { raised: { streams: 50, bytes: 2 ** 26 } }));
    for (let count = 0; count < 500; count++) void misuse(await eventually(() => client.open(), "a stream"));
    await eventually(
      () => client.streamsLeft === 50,
      () => `all streams, with ${client.streamsLeft} back`,
    );
    client.closeWhenDone();
    assert.equal((await client.closed).reason, "cancelled");
  });

  test("a listener on every address answers from the one that was asked", async (t) => {
    for (const [wildcard, ...asked] of [
      ["0.0.0.0", "127.0.0.9"],
      ["::", "127.0.0.9", "::1"],
    ]) {
      const server = listen(t, echo, { at: endpoint(wildcard) });
      for (const host of asked) {
        const client = await connect(t, { local: endpoint(host, server.local.port) });
        await assertWorks(client);
        assert.deepEqual([server.accepted.at(-1).local, server.accepted.at(-1).peer], [client.peer, client.local]);
      }
    }
  });

  test("a client's packets carry its mark", needsFirewall, async (t) => {
    const marked = await filter(t, "meta mark 77 counter");
    await connect(t, listen(t, echo), { mark: 77 });
    assert.ok((await marked()) > 0);
  });

  test("packets grow to what the path carries, and no further", async (t) => {
    for (const [carried, expected] of [
      [1500, 1400],
      [1350, 1300],
      [1200, 1200],
    ]) {
      const nat = await startNat(t, listen(t, echo));
      let full = 0;
      nat.passes = ({ length }) => {
        full += length >= expected && length <= carried;
        return length <= carried;
      };
      const client = await connect(t, nat);
      while (full < 100) await assertWorks(client);
    }
  });

  test("an interface with the smallest MTU carries it", needsSandbox, async (t) => {
    await ip(local, ["link set lo mtu 1280"]);
    defer(t, () => ip(local, ["link set lo mtu 65536"]));
    await assertWorks(await connect(t, listen(t, echo)), 3_000_000);
  });

  test("a connection survives a NAT that moves it in the middle of a transfer", async (t) => {
    const nat = await startNat(t, listen(t, echo));
    const client = await connect(t, nat);
    await assertWorks(client);
    for (let move = 0; move < 3; move++) await Promise.all([assertWorks(client, 1_000_000), nat.rebind()]);
  });

  test("a connection survives the loss of this host's own address", needsSandbox, async (t) => {
    const routeFrom = (source) => `route replace table local local 192.0.2.1 dev lo src ${source}`;
    await ip(local, ["address add 192.0.2.2 dev lo", "address add 192.0.2.3 dev lo", routeFrom("192.0.2.2")]);
    const { port } = listen(t, echo, { at: endpoint("0.0.0.0") }).local;
    const client = await connect(t, { local: endpoint("192.0.2.1", port) });
    await assertWorks(client);
    assert.equal(String(client.local.host), "192.0.2.2");
    await ip(local, [routeFrom("192.0.2.3"), "address delete 192.0.2.2/32 dev lo"]);
    await assertWorks(client);
  });

  test("a peer that falls silent is given up long before the idle time, in both roles", async (t) => {
    const times = { idleMs: 3_600_000, patienceMs: 2000 };
    const server = listen(t, echo, times);
    const nat = await startNat(t, server);
    const client = await connect(t, nat, times);
    await assertWorks(client);
    nat.passes = (_packet, fromClient) => fromClient;
    await assert.rejects(exchange(client, "anyone?"), { reason: "timeout", message: "the server stopped answering" });
    assert.equal((await server.accepted[0].closed).message, "the client stopped answering");
  });

  test("an idle client outlives the server's idle time, until it is cut off", async (t) => {
    const server = listen(t, echo, { idleMs: 3000 });
    const nat = await startNat(t, server);
    const client = await connect(t, nat);
    const start = performance.now();
    let lastHeard = start;
    nat.passes = () => {
      lastHeard = performance.now();
      return true;
    };
    await eventually(() => lastHeard - start > 3500, "keep-alives");
    await assertWorks(client);
    nat.passes = () => false;
    assert.equal((await server.accepted[0].closed).reason, "timeout");
  });

  test("a restarted server makes its old clients give up at their next packet", async (t) => {
    const server = listen(t, echo);
    const nat = await startNat(t, server);
    const client = await connect(t, nat);
    await assertWorks(client);
    nat.passes = (_packet, fromClient) => fromClient || restarted;
    let restarted = false;
    server.close();
    // Its farewell has passed the NAT, and been dropped, by the time that another exchange is over.
    await assertWorks(await connect(t, listen(t, echo)));
    listen(t, echo, { at: server.local });
    restarted = true;
    await assert.rejects(exchange(client, randomBytes(100)), /stateless reset/);
  });

  test("a server whose port has closed is given up without waiting for long", needsFirewall, async (t) => {
    const server = listen(t, echo);
    const client = await connect(t, server, { patienceMs: 3_600_000 });
    await assertWorks(client);
    await filter(t, `udp dport ${server.local.port} reject`);
    await assert.rejects(exchange(client, "anyone?"), { code: "ECONNREFUSED" });
  });
});
