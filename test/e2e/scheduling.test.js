// Whom the scheduler asks, over real sockets. A busy machine can make any attempt late and so draw a hedge; these tests
// therefore leave a flow only one way to succeed, or wait for the choice to settle.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import {
  eventually,
  socksConnect,
  startHttpUpstream,
  startInFront,
  startSocksUpstream,
  startTurnout,
  tempFile,
  tlsHello,
  watchDescriptors,
} from "../support/index.js";

const NEVER = new Promise(() => {});
const PROTOCOLS = { SOCKS5: startSocksUpstream, HTTP: startHttpUpstream };
const HEDGING = { hedges: true };
const hello = await tlsHello("site.test");

/** An upstream whose every destination answers a hello with `letter`. */
const startNamed = (t, letter, script = {}, start = startSocksUpstream) =>
  start(t, { serve: (wire) => wire.read(hello.length).then(() => wire.end(letter)), ...script });

/** Turnout in front of upstreams of equal standing, tagged a, b and so on. */
function startWithPeers(t, upstreams, args = []) {
  const list = upstreams.map((upstream, n) => upstream.section("abc"[n])).join("");
  return startTurnout(t, ["--list", tempFile(t, "upstreams.ini", list), ...args], HEDGING);
}

/** The letter of the upstream that carried a flow to `host`. */
async function visit(t, turnout, host) {
  const wire = await socksConnect(t, turnout, { host, port: 443 }, { first: hello });
  const letter = String(await wire.readAll());
  wire.close();
  return letter;
}

/** Visits `hostOf(n)` until a flow is carried by `letter` and `spared` is not asked for it. */
function settlesOn(t, turnout, hostOf, letter, spared) {
  let n = 0;
  return eventually(async () => {
    const before = spared.requests.length;
    return (await visit(t, turnout, hostOf(n++))) === letter && spared.requests.length === before;
  }, `flows to go to ${letter} alone`);
}

const unused = ({ sockets, requests }) =>
  [...sockets].filter((socket) => !requests.some(({ wire }) => wire.socket === socket));

describe("scheduling", { concurrency: 4 }, () => {
  const troubles = {
    freezes: (upstream) => Object.assign(upstream.script, { freeze: true }),
    "goes silent": (upstream) => Object.assign(upstream.script, { serve: () => {} }),
    "is killed": (upstream) => upstream.stop(),
  };
  for (const [trouble, cause] of Object.entries(troubles)) {
    test(`with default settings no flow fails when the best upstream ${trouble}`, async (t) => {
      const [a, b] = [await startNamed(t, "a"), await startNamed(t, "b", { probe: { delay: NEVER } })];
      const turnout = await startWithPeers(t, [a, b]);
      await settlesOn(t, turnout, (n) => `before${n}.test`, "a", b);
      b.script.probe = {};
      cause(a);
      const flows = Array.from({ length: 10 }, (_, n) => visit(t, turnout, `after${n}.test`));
      assert.equal((await Promise.all(flows)).join(""), "b".repeat(10));
    });
  }

  test("it is a hedge that saves the flow, not max wait", async (t) => {
    const [a, b] = [await startNamed(t, "a", { freeze: true }), await startNamed(t, "b")];
    assert.equal(await visit(t, await startInFront(t, [a, b], ["--max-wait", 600], HEDGING), "site.test"), "b");
  });

  for (const [block, plan] of Object.entries({ refuses: { refuse: 2 }, ignores: { serve: () => {} } })) {
    test(`a site that the best upstream ${block} moves, alone`, async (t) => {
      const isBlocked = ({ host }) => host.endsWith("blocked.test");
      const a = await startNamed(t, "a", { each: (request) => isBlocked(request) && plan });
      const b = await startNamed(t, "b", { each: (request) => !isBlocked(request) && { serve: () => {} } });
      const turnout = await startInFront(t, [a, b], [], HEDGING);
      for (const host of ["www", "img", "api"]) assert.equal(await visit(t, turnout, `${host}.blocked.test`), "b");
      await settlesOn(t, turnout, () => "api.blocked.test", "b", a);
      assert.ok(a.requests.some(isBlocked));
      await settlesOn(t, turnout, () => "other.test", "a", b);
    });
  }

  test("an upstream without IPv6 is set aside for IPv6 alone", async (t) => {
    const a = await startNamed(t, "a", { each: ({ host }) => host.includes(":") && { refuse: 3 } });
    const b = await startNamed(t, "b");
    const turnout = await startInFront(t, [a, b], [], HEDGING);
    await settlesOn(t, turnout, (n) => `2001:db8:${n + 1}::1`, "b", a);
    await settlesOn(t, turnout, (n) => `198.51.${n}.1`, "a", b);
    assert.equal(a.requests[0].host, "2001:db8:1::1");
  });

  test("--strategy ordered follows the list where best follows the probes", async (t) => {
    for (const [strategy, letter] of Object.entries({ best: "b", ordered: "a" })) {
      const [a, b] = [await startNamed(t, "a", { probe: { delay: 1500 } }), await startNamed(t, "b")];
      const turnout = await startWithPeers(t, [a, b], ["--strategy", strategy, "--max-wait", 20]);
      await eventually(() => [a, b].every(({ probes }) => probes[0]?.wire.ending));
      await settlesOn(t, turnout, (n) => `site${n}.test`, letter, letter === "a" ? b : a);
    }
  });

  test("--strategy spread gives each upstream sites of its own", async (t) => {
    const [a, b] = [await startNamed(t, "a"), await startNamed(t, "b")];
    const turnout = await startWithPeers(t, [a, b], ["--strategy", "spread", "--probe", 0]);
    await settlesOn(t, turnout, (n) => `site${n}.test`, "a", b);
    await settlesOn(t, turnout, (n) => `site${n}.test`, "b", a);
  });

  test("a SOCKS5 connection is greeted before the flow that uses it, and none is kept when idle", async (t) => {
    const upstream = await startNamed(t, "a");
    const turnout = await startInFront(t, [upstream]);
    const released = watchDescriptors(turnout);
    assert.equal(upstream.sockets.size, 0);
    await eventually(async () => {
      const greeted = unused(upstream).filter((socket) => socket.bytesWritten > 0);
      assert.equal(await visit(t, turnout, "site.test"), "a");
      return greeted.includes(upstream.requests.at(-1).wire.socket);
    });
    await released();
    await eventually(() => unused(upstream).every((socket) => socket.readableEnded));
  });

  test("warm = 0 opens one connection for each flow and no more", async (t) => {
    const upstream = await startNamed(t, "a");
    const turnout = await startInFront(t, [upstream], [], { lines: ["warm = 0"] });
    for (let n = 0; n < 3; n++) assert.equal(await visit(t, turnout, "site.test"), "a");
    assert.deepEqual([upstream.requests.length, unused(upstream).length], [3, 0]);
  });

  const onRequest = (action) => (socket) => socket.removeAllListeners("data").once("data", () => action(socket));
  const endings = {
    closed: (socket) => socket.destroy(),
    reset: (socket) => socket.resetAndDestroy(),
    "closed as the request arrives": onRequest((socket) => socket.destroy()),
    "reset as the request arrives": onRequest((socket) => socket.resetAndDestroy()),
    forgotten: onRequest(() => {}),
  };
  for (const [protocol, start] of Object.entries(PROTOCOLS)) {
    test(`a stale warm ${protocol} connection fails no flow`, async (t) => {
      const upstream = await startNamed(t, "a", {}, start);
      const turnout = await startInFront(t, [upstream], ["--max-wait", 600], HEDGING);
      const spoilt = new Set();
      const isReady = (socket) => !spoilt.has(socket) && (protocol === "HTTP" || socket.bytesWritten > 0);
      assert.equal(await visit(t, turnout, "site.test"), "a");
      for (const [ending, spoil] of Object.entries(endings)) {
        await eventually(() => unused(upstream).some(isReady));
        for (const socket of unused(upstream).filter(isReady)) {
          spoilt.add(socket);
          spoil(socket);
        }
        assert.equal(await visit(t, turnout, "site.test"), "a", ending);
      }
    });
  }
});
