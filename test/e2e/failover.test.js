// What happens when upstreams fail.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import {
  assertEchoes,
  echo,
  eventually,
  firewalls,
  freePort,
  noise,
  socksConnect,
  startEcho,
  startGateway,
  startHttpUpstream,
  startInFront,
  startOrigin,
  startSocksUpstream,
  startTurnout,
  tempFile,
  tlsHello,
  untilHungUp,
  watchDescriptors,
} from "../support/index.js";

const to = { host: "site.test", port: 7 };
const https = { host: "203.0.113.10", port: 443 };

async function startStopped(t) {
  const upstream = await startSocksUpstream(t);
  upstream.stop();
  return upstream;
}

describe("failing over", { concurrency: 9 }, () => {
  const failures = {
    "is down": startStopped,
    refuses: (t) => startSocksUpstream(t, { refuse: 1 }),
    "answers 503": (t) => startHttpUpstream(t, { refuse: 503 }),
    "wants a password": (t) => startSocksUpstream(t, { user: "alice", password: "right" }),
    "talks nonsense": (t) => startSocksUpstream(t, { reply: noise(100), silent: true }),
    "sends an endless reply": (t) =>
      startHttpUpstream(t, { reply: `HTTP/1.1 200 OK\r\nX: ${"x".repeat(1 << 20)}`, silent: true }),
    "hangs up in its reply": (t) => startSocksUpstream(t, { reply: [5, 0, 0], serve: (wire) => wire.end() }),
    "is frozen": (t) => startSocksUpstream(t, { freeze: true }),
  };
  for (const [failure, startBroken] of Object.entries(failures)) {
    test(`the next upstream is used when the best ${failure}`, async (t) => {
      const upstreams = [await startBroken(t), await startHttpUpstream(t, { serve: echo })];
      const turnout = await startInFront(t, upstreams, ["--max-wait", 6], { hedges: true });
      const released = watchDescriptors(turnout);
      const wire = await socksConnect(t, turnout, to);
      await assertEchoes(wire);
      wire.close();
      await released();
    });
  }

  test("a TLS hello goes to the next upstream when the best says connected and then nothing", async (t) => {
    const hello = await tlsHello("site.test");
    const silent = await startSocksUpstream(t, { silent: true });
    const closing = await startSocksUpstream(t, { serve: (wire) => wire.end() });
    const upstreams = [silent, closing, await startSocksUpstream(t, { serve: echo })];
    const turnout = await startInFront(t, upstreams, ["--remote-dns", "--max-wait", 6], { hedges: true });
    const wire = await socksConnect(t, turnout, https, { first: hello });
    assert.deepEqual(await wire.read(hello.length), hello);
    assert.deepEqual(await silent.requests[0].wire.readAll(), hello);
  });

  test("--max-wait ends the wait for an upstream that never answers", async (t) => {
    const turnout = await startInFront(t, [await startSocksUpstream(t, { freeze: true })], ["--max-wait", 0.2]);
    await assert.rejects(socksConnect(t, turnout, to), /SOCKS5 reply/);
  });

  test("probes put a working upstream before one that fails them, which stays as a last resort", async (t) => {
    const deaf = await startSocksUpstream(t, { serve: echo, probe: { refuse: 2 } });
    const probed = await startSocksUpstream(t, { serve: echo });
    const stats = `127.0.0.1:${freePort()}`;
    const turnout = await startTurnout(t, ["--socks5", `${deaf.port},${probed.port}`, "--stats-bind", stats]);
    await eventually(async () => /_score\{/.test(await (await fetch(`http://${stats}/metrics`)).text()));
    await assertEchoes(await socksConnect(t, turnout, to));
    assert.deepEqual([deaf.requests.length, probed.requests.length], [0, 1]);

    probed.stop();
    await assertEchoes(await socksConnect(t, turnout, to));
    assert.equal(deaf.requests.length, 1);
  });

  test("--n-parallel sends a hello through that many upstreams, and the first answer wins", async (t) => {
    const hello = await tlsHello("site.test");
    const slow = await startSocksUpstream(t, { silent: true });
    const quick = await startHttpUpstream(t, { silent: true });
    const turnout = await startInFront(t, [slow, quick], ["--n-parallel", 2, "--max-wait", 600]);
    const wire = await socksConnect(t, turnout, https, { first: hello });
    const [loser, winner] = await Promise.all([slow, quick].map(({ requests }) => eventually(() => requests[0]?.wire)));
    assert.deepEqual(await loser.read(hello.length), hello);
    assert.deepEqual(await winner.read(hello.length), hello);

    winner.write("won");
    assert.equal(String(await wire.read(3)), "won");
    loser.write("lost");
    echo(winner);
    await assertEchoes(wire, "for the winner alone");
    assert.equal((await loser.readAll()).length, 0);
  });

  test("--n-parallel sends any other payload through one upstream", async (t) => {
    const upstreams = [await startSocksUpstream(t, { silent: true }), await startSocksUpstream(t, { silent: true })];
    const turnout = await startInFront(t, upstreams, ["--n-parallel", 2]);
    const wire = await socksConnect(t, turnout, https);
    wire.end("POST /pay HTTP/1.1\r\nHost: site.test\r\n\r\n");
    const requests = () => upstreams.flatMap((upstream) => upstream.requests);
    await eventually(() => requests().some((request) => request.wire.pending.length > 0));
    const received = await Promise.all(requests().map((request) => request.wire.readAll()));
    assert.equal(received.filter((bytes) => bytes.length > 0).length, 1);
  });

  test("nothing goes direct unless the user said so", async (t) => {
    const origin = await startOrigin(t);
    const rules = tempFile(t, "policy.rules", "dst domain localhost require missing\n");
    const turnout = await startInFront(t, [await startStopped(t)], ["--policy", rules]);
    await assert.rejects(socksConnect(t, turnout, origin), /SOCKS5 reply/);
    await assert.rejects(socksConnect(t, turnout, { host: "localhost", port: origin.port }), /SOCKS5 reply/);
    assert.equal(origin.accepted.length, 0);
  });

  test("--allow-direct goes direct only once every upstream has failed", async (t) => {
    const origin = await startEcho(t);
    const upstream = await startSocksUpstream(t, { serve: echo });
    const turnout = await startInFront(t, [upstream], ["--allow-direct"]);
    await assertEchoes(await socksConnect(t, turnout, origin));
    assert.equal(origin.sockets.size, 0);

    upstream.script.refuse = 1;
    await assertEchoes(await socksConnect(t, turnout, origin));
    assert.equal(origin.sockets.size, 1);
  });

  test("a redirected client whose upstreams all fail is reset", firewalls.nft.needs, async (t) => {
    const { client, origin, site } = await startGateway(t, [], { refuse: 5 });
    const server = await startOrigin(t, { on: origin, host: site.ip4 });
    assert.equal((await untilHungUp(t, client, server)).ending, "reset");
    assert.equal(server.accepted.length, 0);
  });
});
