// Clients that are too many, too slow or make no sense.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import {
  assertEchoes,
  defer,
  echo,
  eventually,
  local,
  needs,
  noise,
  socksConnect,
  socksHandshake,
  socksRequest,
  startInFront,
  startSocksUpstream,
  tlsHello,
  watchDescriptors,
} from "../support/index.js";

const to = { host: "site.test", port: 7 };
const needsPrlimit = needs("prlimit", "util-linux");

async function start(t, args, options) {
  const upstream = await startSocksUpstream(t, { serve: echo });
  return { upstream, turnout: await startInFront(t, [upstream], args, options) };
}

/** Clients that ask for a connection and do not wait to hear. */
async function crowd(t, turnout, count) {
  const wires = [];
  while (wires.length < count) {
    const wire = await local.connect(t, turnout).catch(() => undefined);
    if (wire) socksHandshake(wire, to).catch(() => {});
    wires.push(wire);
  }
  return () => {
    for (const wire of wires) wire?.close();
  };
}

const servesAgain = (t, turnout) =>
  eventually(async () => assertEchoes(await socksConnect(t, turnout, to)).then(() => true));

describe("limits", { concurrency: 3 }, () => {
  test("a handshake that stalls or crawls is cut off, and an idle flow is not", async (t) => {
    const { turnout, upstream } = await start(t);
    const idle = await socksConnect(t, turnout, to);
    const [silent, stalled, crawling] = await Promise.all([1, 2, 3].map(() => local.connect(t, turnout)));
    stalled.write([5, 1, 0, 5, 1]);
    crawling.write([5, 255]);
    const crawl = setInterval(() => crawling.write([0]), 500);
    defer(t, () => clearInterval(crawl));

    await Promise.all([silent.readAll(), stalled.readAll(), crawling.readAll()]);
    await assertEchoes(idle);
    assert.equal(upstream.requests.length, 1);
  });

  test("when descriptors run out, open flows go on, quietly, and accepting resumes", needsPrlimit, async (t) => {
    const { turnout } = await start(t);
    const open = await socksConnect(t, turnout, to);
    await local.must(["prlimit", `--pid=${turnout.pid}`, `--nofile=${turnout.descriptors() + 20}:`]);
    const linesBefore = turnout.lines().length;
    const disperse = await crowd(t, turnout, 100);
    await turnout.waitForLog(/descriptor|open files/i);

    // Large enough for the pump to want a pipe, which it cannot have.
    await assertEchoes(open, noise(4 << 20));
    const cpuBefore = turnout.cpuSeconds();
    await sleep(1500);
    assert.ok(turnout.cpuSeconds() - cpuBefore < 0.3, "busy while there was nothing to do");
    assert.ok(turnout.lines().length - linesBefore <= 4, String(turnout));

    disperse();
    await servesAgain(t, turnout);
  });

  test("--max-connections holds back the rest, and names itself", async (t) => {
    const { turnout, upstream } = await start(t, ["--max-connections", 3]);
    const open = await Promise.all([1, 2, 3].map(() => socksConnect(t, turnout, to)));
    const disperse = await crowd(t, turnout, 5);
    await turnout.waitForLog("--max-connections");
    for (const wire of open) await assertEchoes(wire);
    assert.equal(upstream.requests.length, 3);

    disperse();
    open[0].close();
    await servesAgain(t, turnout);
  });

  test("clients that say nothing give way to one that does, and the log names the limit", async (t) => {
    const { turnout } = await start(t, ["--max-connections", 3]);
    await Promise.all([1, 2, 3].map(() => local.connect(t, turnout)));
    await assertEchoes(await socksConnect(t, turnout, to));
    await turnout.waitForLog("--max-connections");
  });

  test("by default the descriptor limit sets --max-connections", needsPrlimit, async (t) => {
    const { turnout } = await start(t, [], { wrapper: ["prlimit", "--nofile=256"] });
    let served = 0;
    while (served < 256 && (await socksConnect(t, turnout, to).catch(() => false))) served++;
    await turnout.waitForLog("--max-connections");
    assert.ok(served > 64 && served < 128, `${served} flows of two descriptors each`);
    assert.deepEqual(turnout.lines(/EMFILE|too many open files/i), []);
  });

  test("no client can crash the gateway or make it leak", async (t) => {
    const { turnout } = await start(t, ["--remote-dns", "--log-level", "trace"]);
    const released = watchDescriptors(turnout);
    const request = socksRequest({ host: "203.0.113.10", port: 443 });
    const valid = Buffer.concat([Buffer.from([5, 1, 0]), request, await tlsHello("site.test")]);
    const position = fc.oneof(fc.nat(24), fc.nat(valid.length));
    const clients = fc.tuple(fc.array(fc.tuple(position, fc.nat(255)), { maxLength: 3 }), position, fc.boolean());

    for (const [changes, length, resets] of fc.sample(clients, { seed: 2080, numRuns: 400 })) {
      const bytes = Buffer.from(valid);
      for (const [at, value] of changes) bytes[at] = value;
      const wire = await local.connect(t, turnout);
      await wire.write(bytes.subarray(0, length % 3 === 0 ? undefined : length));
      if (resets && !wire.socket.destroyed) wire.reset();
      else wire.close();
    }
    const wire = await socksConnect(t, turnout, to);
    await assertEchoes(wire);
    wire.close();
    await released();
  });
});
