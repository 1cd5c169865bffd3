import assert from "node:assert/strict";
import { test } from "node:test";
import { simulate } from "../support/simulation.js";

async function warmedUp(settings) {
  const world = await simulate(settings, { probeMs: 0 });
  await world.open("a.test");
  await world.clock.run(500);
  return world;
}

test("a warm connection brings the first byte in two round trips instead of four", async () => {
  assert.equal((await (await warmedUp({ only: { rtt: 50 } })).open("b.test")).ms, 100);
  assert.equal((await (await warmedUp({ only: { rtt: 50, warm: 0 } })).open("b.test")).ms, 200);
});

test("their number follows demand, within the limit, down to none", async () => {
  const { upstreams, start, finish, clock } = await warmedUp({ a: {}, b: {}, c: {} });
  const open = () => upstreams.map(({ openStreams }) => openStreams);
  assert.deepEqual(open(), [1, 1, 0]);
  await finish(Array.from({ length: 30 }, () => start("a.test")));
  assert.deepEqual(open(), [4, 1, 0]);
  await clock.run(15_000);
  assert.deepEqual(open(), [0, 0, 0]);
});

test("one that the server has closed is dropped", async () => {
  const { a, open, clock } = await warmedUp({ a: {}, b: {} });
  a.streams.at(-1).push(null);
  await clock.run(1);
  assert.equal(a.openStreams, 0);
  assert.deepEqual((await open("b.test")).tried, ["a"]);
});

test("one that went stale unnoticed fails no flow and is no fault", async () => {
  for (const settings of [{ a: {} }, { a: {}, b: {} }]) {
    const { a, open, clock, ranking } = await warmedUp(settings);
    for (let n = 0; n < 5; n++) {
      a.forgetConnections();
      const { via, ms } = await open(`site${n}.test`);
      assert.ok(via && ms <= 200, `${via} after ${ms} ms`);
      assert.deepEqual((await open("a.test")).tried, ["a"]);
      await clock.run(500);
    }
    assert.equal(ranking()[0], "a");
  }
});

test("an upstream that leaves the settings keeps none", async () => {
  const { a, b, configure } = await warmedUp({ a: {}, b: {} });
  configure([b]);
  assert.equal(a.openStreams, 0);
});

test("one that was only slow is not followed by a second request to the same upstream", async () => {
  const { a, b, open } = await warmedUp({ a: {}, b: { warm: 0 } });
  a.rtt = 150;
  b.rtt = 300;
  a.treats = b.treats = () => "refuses";
  assert.deepEqual((await open("dead.test")).tried, ["a", "b"]);
});
