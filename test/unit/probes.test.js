import assert from "node:assert/strict";
import { test } from "node:test";
import { Counters } from "../../dist/observe/counters.js";
import { builtInScore } from "../../dist/schedule/score.js";
import { simulate } from "../support/simulation.js";

const TWENTY = Object.fromEntries(Array.from({ length: 20 }, (_, n) => [`u${n}`, { rtt: 100 }]));
const probeTimes = (upstreams) => upstreams.flatMap(({ probes }) => probes.map(({ at }) => at)).sort((a, b) => a - b);

test("scores follow the documented formula", () => {
  const view = (delay, errors = 0) => {
    const counters = new Counters();
    for (let n = 0; n < errors; n++) counters.remember(true);
    return { delay, counters, spec: { scoreBase: 100, maxWaitMs: 4000 } };
  };
  assert.equal(builtInScore(view("unknown"), 29.9, undefined), 129);
  assert.equal(builtInScore(view("failed"), 100, undefined), 3710);
  assert.equal(builtInScore(view(1), 100, 300), 290);
  assert.equal(builtInScore(view(1), 400, 300), 340);
  // 16 errors are all of the last 16 but a quarter of the last 64, so the sample is 200 * 3.5.
  assert.equal(builtInScore(view(1, 16), 100, 200), 300);
});

test("the first round is capped, and later ones are spread over the interval", async () => {
  const world = await simulate(TWENTY);
  const first = probeTimes(world.upstreams);
  assert.equal(first.length, 20);
  assert.deepEqual([...new Set(first)], [200, 600, 1000, 1400, 1800]);
  await world.clock.run(88_000);
  const later = probeTimes(world.upstreams).slice(20);
  assert.deepEqual([later.length, world.rounds], [40, 3]);
  assert.ok(later.slice(1).every((at, n) => at - later[n] === 1500));
});

test("reloads neither hurry nor starve the rounds, and a new upstream is probed at once", async () => {
  const { a, b, configure, clock, scheduler } = await simulate({ a: {}, b: {} });
  const [member] = scheduler.pool.ranked;
  for (let second = 0; second < 40; second++) {
    configure([a]);
    await clock.run(1000);
  }
  assert.deepEqual([a.probes.length, b.probes.length], [2, 1]);
  configure([b, a]);
  await clock.run(100);
  assert.equal(b.probes.length, 2);
  assert.ok(scheduler.pool.ranked.includes(member));
});

test("an upstream that fails its probe is tried last, and probed again with back-off", async () => {
  const before = ({ near }) => Object.assign(near, { mood: "dead" });
  const { near, far, open, clock, ranking } = await simulate({ near: {}, far: { rtt: 40 } }, { before });
  assert.deepEqual(ranking(), ["far", "near"]);
  await clock.run(29_000);
  assert.equal(near.streams.length, 5);
  near.mood = "well";
  far.mood = "dead";
  assert.deepEqual((await open("a.test")).tried, ["far", "near"]);
});

test("of several targets one answer is enough, and that target is asked first from then on", async () => {
  const probeTargets = ["down.test", "up.test"].map((host) => ({ host, port: 53 }));
  const before = ({ only }) => Object.assign(only, { treats: ({ host }) => (host === "down.test" ? "ignores" : 0) });
  const { only, scheduler, clock } = await simulate({ only: { probeTargets } }, { before });
  assert.equal(scheduler.pool.ranked[0].delay, 80);
  await clock.run(30_000);
  assert.deepEqual(
    only.probes.map(({ to }) => to.host),
    ["down.test", "up.test", "up.test"],
  );
});

test("a score base changed by a reload counts at once", async () => {
  const { a, configure, open } = await simulate({ a: { rtt: 20 }, b: { rtt: 30 } });
  assert.equal((await open("a.test")).via, "a");
  a.spec = { ...a.spec, scoreBase: 1000 };
  configure();
  assert.equal((await open("a.test")).via, "b");
  a.spec = { ...a.spec, scoreBase: 0 };
  configure();
  assert.equal((await open("b.test")).via, "a");
});

test("a failed probe is forgotten when a reload turns probes off", async () => {
  const tuning = { before: ({ a }) => Object.assign(a, { treats: ({ port }) => (port === 53 ? "refuses" : 0) }) };
  const { configure, ranking } = await simulate({ a: {}, b: {} }, tuning);
  assert.deepEqual(ranking(), ["b", "a"]);
  tuning.probeMs = 0;
  configure();
  assert.deepEqual(ranking(), ["a", "b"]);
});

test("an upstream that only checks its own server is no sign that the probe target is up", async () => {
  const before = ({ proxy }) => Object.assign(proxy, { treats: () => "ignores" });
  const { scheduler, clock } = await simulate({ proxy: {}, forward: { checksItself: true } }, { before });
  await clock.run(30_000);
  const { pool } = scheduler;
  const named = (tag) => pool.ranked.find(({ spec }) => spec.tag === tag);
  assert.deepEqual([named("proxy").delay, named("forward").delay], ["failed", 0]);
  assert.equal(pool.isDown(named("proxy"), clock.now()), false);
});
