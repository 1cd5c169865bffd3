// Trouble that is not the leading upstream's, or that passes, must not cost it its place or its sites.
import assert from "node:assert/strict";
import { test } from "node:test";
import { simulate } from "../support/simulation.js";

const TWO = { near: { rtt: 20 }, far: { rtt: 40 } };
const BACKED_UP = { primary: { rtt: 60 }, backup: { rtt: 10, scoreBase: 1000 } };
const exits = (flows) => [...new Set(flows.map(({ via }) => via))].sort();
const refusingProbes = ({ port }) => (port === 53 ? "refuses" : 0);

for (const mood of ["dead", "frozen"]) {
  test(`after an outage that leaves all ${mood}, the primary carries on`, async () => {
    for (const seconds of [40, 100, 130, 160]) {
      const { upstreams, traffic, clock } = await simulate(BACKED_UP);
      for (const upstream of upstreams) upstream.mood = mood;
      await clock.run(seconds * 1000);
      for (const upstream of upstreams) upstream.mood = "well";
      const flows = await traffic({ seconds: 60, perSecond: 0.5, siteOf: (n) => `new${n}.test` });
      assert.deepEqual(exits(flows), ["primary"], `after ${seconds} s`);
    }
  });
}

test("one failed probe is not held against an upstream in use", async () => {
  const { near, traffic, clock } = await simulate(TWO);
  await traffic({ seconds: 2 });
  near.treats = refusingProbes;
  await clock.run(60_000, () => near.probes.length > 1);
  near.treats = () => 0;
  await clock.run(5000);
  assert.deepEqual(exits(await traffic({ seconds: 2 })), ["near"]);
});

test("an upstream that carries traffic but no probes keeps its place through idleness", async () => {
  const { primary, traffic, clock } = await simulate(BACKED_UP);
  primary.treats = refusingProbes;
  await traffic({ seconds: 60, perSecond: 1 });
  await clock.run(600_000);
  assert.deepEqual(exits(await traffic({ seconds: 2 })), ["primary"]);
});

test("a backup does not lead because its first probe came back sooner", async () => {
  const { primary, backup, configure, clock, open } = await simulate(BACKED_UP);
  configure([backup]);
  configure([primary, backup]);
  await clock.run(50);
  assert.deepEqual((await open("a.test")).tried, ["primary"]);
});

test("a primary that has become slower is not left for a backup", async () => {
  const { primary, traffic } = await simulate({ ...BACKED_UP, primary: { rtt: 20 } });
  await traffic({ seconds: 5 });
  primary.rtt = 150;
  await traffic({ seconds: 200, perSecond: 1 });
  assert.deepEqual(exits(await traffic({ seconds: 20, perSecond: 1 })), ["primary"]);
});

for (const treatment of ["refuses", "ignores"]) {
  for (const hello of [undefined, null]) {
    const kind = hello === null ? "without" : "with";
    test(`an upstream that ${treatment} dead sites is not blamed because another says "connected", ${kind} a hello`, async () => {
      const { near, far, open, ranking } = await simulate({ ...TWO, near: { warm: 0 } });
      near.treats = ({ port }) => (port === 443 ? treatment : 0);
      far.mood = "silent";
      for (const n of [1, 2, 3]) await open(`dead${n}.test`, { hello });
      assert.deepEqual(ranking(), ["near", "far"]);
    });
  }
}

test("it is blamed once those sites have answered", async () => {
  const { near, open, ranking, scheduler } = await simulate(TWO);
  near.treats = ({ port }) => (port === 443 ? "refuses" : 0);
  for (const n of [1, 2, 3]) {
    const { plan, outcome } = await open(`site${n}.test`, { hello: null });
    scheduler.relayed({ ...plan, ...outcome.winner }, 100, 500, false);
  }
  assert.deepEqual(ranking(), ["far", "near"]);
});

test("a few blocked sites at the end of a burst eject nothing", async () => {
  const { near, traffic, ranking } = await simulate(TWO);
  near.treats = ({ host }) => (/^blocked/.test(host) ? "silent" : 0);
  await traffic({ seconds: 0.06, perSecond: 1000, siteOf: (n) => `${n < 56 ? "site" : "blocked"}${n}.test` });
  assert.deepEqual(ranking(), ["near", "far"]);
});

test("one stall under a page's parallel connections does not move the site", async () => {
  const { near, open, start, finish } = await simulate({ near: { rtt: 20 }, far: { rtt: 22 } });
  await open("page.test");
  near.treats = () => 500;
  await finish(Array.from({ length: 6 }, () => start("page.test")));
  near.treats = () => 0;
  assert.equal((await open("page.test")).via, "near");
});

test("a stale warm connection sends nothing to a backup", async () => {
  const { primary, backup, open, clock } = await simulate(BACKED_UP);
  await open("a.test");
  await clock.run(500);
  primary.forgetConnections();
  assert.equal((await open("a.test")).via, "primary");
  assert.equal(backup.requests.length, 0);
});
