// Moving bytes, and passing on how each side ends.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import {
  assertEchoes,
  createHost,
  eventually,
  firewalls,
  listen,
  needsSandbox,
  noise,
  socksConnect,
  startEcho,
  startGateway,
  startInFront,
  startOrigin,
  startSocksUpstream,
  startTurnout,
  sysctl,
  watchDescriptors,
} from "../support/index.js";

/** A gateway whose `open()` gives both ends of a new flow. No proxy stands between them to blur what Turnout does. */
async function start(t, args = []) {
  const origin = await startOrigin(t);
  const turnout = await startTurnout(t, ["--allow-direct", ...args]);
  const open = async () => ({ client: await socksConnect(t, turnout, origin), server: await origin.accept() });
  return { turnout, open, released: watchDescriptors(turnout) };
}

async function assertCarries(from, to, bytes) {
  from.write(bytes);
  assert.ok((await to.read(bytes.length)).equals(bytes), "other bytes arrived than were sent");
}

describe("relaying", { concurrency: 3 }, () => {
  for (const [one, other] of [
    ["client", "server"],
    ["server", "client"],
  ]) {
    test(`the ${one} half-closes, and a later answer arrives whole`, async (t) => {
      const { open, released } = await start(t);
      for (const bytes of [noise(10), noise(3 << 20)]) {
        const flow = await open();
        flow[one].end(bytes);
        assert.ok((await flow[other].readAll()).equals(bytes));
        await sleep(200);
        flow[other].end(bytes);
        assert.ok((await flow[one].readAll()).equals(bytes));
        assert.deepEqual([flow[one].ending, flow[other].ending], ["end", "end"]);
      }
      await released();
    });

    test(`the ${one} half-closes and the ${other} stays silent: the flow is released`, async (t) => {
      const { open, released } = await start(t, ["--half-close-timeout", 0.5]);
      const flow = await open();
      flow[one].end();
      await flow[one].readAll();
      await released();
    });

    test(`the ${one} resets, and the ${other} sees a reset rather than an end`, async (t) => {
      const { open, released } = await start(t);
      for (const bytes of [noise(10), noise(3 << 20)]) {
        const flow = await open();
        await assertCarries(flow[one], flow[other], bytes);
        flow[one].reset();
        await flow[other].readAll();
        assert.equal(flow[other].ending, "reset");
      }
      await released();
    });

    test(`a ${other} that stops reading holds the ${one} back, and no other flow`, async (t) => {
      const { open } = await start(t);
      const flow = await open();
      flow[other].socket.pause();
      const chunk = noise(1 << 20);
      let sent = 0;
      for (let moving = true; moving; sent++) {
        assert.ok(sent < 128, "took more than the kernel's buffers hold, with nowhere to send it");
        moving = await Promise.race([flow[one].write(chunk).then(() => true), sleep(500, false)]);
      }
      const neighbour = await open();
      await assertCarries(neighbour[one], neighbour[other], chunk);

      flow[one].end();
      flow[other].socket.resume();
      for (; sent > 0; sent--) assert.ok((await flow[other].read(chunk.length)).equals(chunk));
      assert.equal((await flow[other].readAll()).length, 0);
    });
  }

  test("a half-closed flow lives for as long as it has traffic", async (t) => {
    const { open } = await start(t, ["--half-close-timeout", 3]);
    const { client, server } = await open();
    client.end();
    for (const until = performance.now() + 5000; performance.now() < until; await sleep(50)) {
      await assertCarries(server, client, Buffer.from("tick"));
    }
  });

  test("many flows at once keep their bytes apart", async (t) => {
    const destination = await startEcho(t);
    const turnout = await startInFront(t, [await startSocksUpstream(t)]);
    const released = watchDescriptors(turnout);
    const pool = noise(2 << 20);
    const flow = async (_, index) => {
      const wire = await socksConnect(t, turnout, destination);
      const bytes = pool.subarray(index, index + (index % 8 === 0 ? 1 << 20 : 1 + 97 * index));
      // Some leave with bytes under way, which must not reach the flows that take over their pipes and descriptors.
      if (index % 3 === 0) return wire.write(bytes).then(() => wire.reset());
      wire.end(bytes);
      assert.ok((await wire.readAll()).equals(bytes), `flow ${index}`);
    };
    for (let round = 0; round < 3; round++) await Promise.all(Array.from({ length: 100 }, flow));
    await released();
  });

  test("a slow reader is not taken for a silent one", needsSandbox, async (t) => {
    const gateway = await createHost(t);
    // The whole transfer fits the gateway's send buffer, so that it has nothing to write while the client reads.
    await sysctl(gateway, "ipv4/tcp_wmem", "4194304 4194304 4194304");
    await sysctl(gateway, "ipv4/tcp_rmem", "4096 16384 16384");
    await gateway.must(["ip", "link", "set", "lo", "mtu", "1500"]);
    const origin = await startOrigin(t, { on: gateway });
    const turnout = await startTurnout(t, ["--allow-direct", "--half-close-timeout", 3], { on: gateway });
    const client = await socksConnect(t, turnout, origin, { from: gateway });
    const bytes = noise(2 << 20);
    const socket = client.release();
    (await origin.accept()).end(bytes);
    let received = 0;
    for await (const chunk of socket) {
      received += chunk.length;
      // As an HTTP/2 client would. Once the gateway had closed, this would be answered with a reset.
      if (received > 0.9 * bytes.length && received < bytes.length) socket.write("x");
      await sleep(chunk.length / 300);
    }
    assert.equal(received, bytes.length);
  });

  test("a reset in the middle of a splice is passed on as a reset", firewalls.nft.needs, async (t) => {
    const gateway = await createHost(t);
    await gateway.must(["ip", "link", "set", "lo", "mtu", "1500", "gso_max_segs", "1"]);
    const origin = await listen(t, (socket) => socket.resume().write("partial"), { on: gateway });
    const rule = `tcp dport ${origin.port} ct original bytes > 1500000 reject with tcp reset`;
    await gateway.must(["nft", `table inet cut { chain in { type filter hook input priority 0; ${rule}; }; }`]);
    const turnout = await startTurnout(t, ["--allow-direct", "--log-level", "debug"], { on: gateway });
    const flows = 25;
    for (let n = 0; n < flows; n++) {
      const client = await socksConnect(t, turnout, origin, { from: gateway });
      client.write(noise(8 << 20));
      await client.readAll();
      client.close();
    }
    await eventually(() => turnout.lines("via direct").length === flows);
    assert.equal(turnout.lines("via direct: upstream-failed").length, flows);
  });

  test("keep-alive finds a client or an upstream that vanished", firewalls.nft.needs, async (t) => {
    const { client, origin, site, upstream, turnout } = await startGateway(t, ["--keep-alive", 1]);
    const released = watchDescriptors(turnout);
    const [abandoned, orphaned] = [
      await client.connect(t, { host: site.ip4, port: 7 }),
      await client.connect(t, { host: site.ip4, port: 8 }),
    ];
    await assertEchoes(abandoned);
    await assertEchoes(orphaned);
    const farEnd = (port) => upstream.requests.find((request) => request.port === port).wire;
    const unplug = (host, match) =>
      host.must(["nft", `table inet void { chain in { type filter hook input priority 0; ${match} drop; }; }`]);
    await unplug(client, `tcp dport ${abandoned.socket.localPort}`);
    await unplug(origin, `tcp sport ${farEnd(8).socket.remotePort}`);

    await Promise.all([farEnd(7).readAll(), orphaned.readAll()]);
    assert.deepEqual([farEnd(7).ending, orphaned.ending], ["reset", "reset"]);
    await released();
  });
});
