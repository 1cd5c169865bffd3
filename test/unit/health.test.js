import assert from "node:assert/strict";
import { test } from "node:test";
import { Failure } from "../../dist/net/failure.js";
import { simulate } from "../support/simulation.js";

const TWO = { near: { rtt: 20 }, far: { rtt: 40 } };
const exits = (flows) => [...new Set(flows.map(({ via }) => via))].sort();
const refusingProbes = ({ port }) => (port === 53 ? "refuses" : 0);

test("one dead site ejects nothing", async () => {
  for (const treatment of ["refuses", "ignores", "silent"]) {
    const { upstreams, traffic, open, ranking } = await simulate(TWO);
    for (const upstream of upstreams) upstream.treats = ({ host }) => (host === "dead.test" ? treatment : 0);
    await traffic({ seconds: 5, siteOf: () => "dead.test" });
    assert.deepEqual(ranking(), ["near", "far"]);
    assert.deepEqual((await open("other.test")).tried, ["near"]);
  }
});

test("clients that hang up eject nothing", async () => {
  const { upstreams, start, clock, ranking } = await simulate(TWO);
  for (const upstream of upstreams) upstream.treats = ({ port }) => (port === 443 ? 1000 : 0);
  for (let n = 0; n < 20; n++) {
    const flow = start(`site${n}.test`);
    await clock.run(300);
    flow.client.push(new Failure("client", "closed", "reset"));
  }
  await clock.run(1);
  assert.deepEqual(ranking(), ["near", "far"]);
});

test("a failed connection moves the ranking before any probe", async () => {
  const { near, open, ranking } = await simulate({ near: {}, far: {} }, { probeMs: 0 });
  near.mood = "dead";
  await open("a.test");
  assert.deepEqual(ranking(), ["far", "near"]);
  assert.equal(near.probes.length, 0);
});

test("an upstream that passes probes but carries nothing is found out from traffic", async () => {
  const { near, open, ranking, scheduler } = await simulate(TWO);
  near.mood = "silent";
  for (const site of ["a.test", "b.test", "c.test"]) assert.equal((await open(site)).via, "far");
  assert.deepEqual(ranking(), ["far", "near"]);
  assert.notEqual(scheduler.pool.ranked[0].score, undefined);
  assert.deepEqual((await open("d.test")).tried, ["far"]);
});

test("so is one that leaves requests without a hello unanswered", async () => {
  const { open, clock, scheduler, ranking } = await simulate(TWO);
  async function request(site) {
    const { outcome, plan, via } = await open(site, { hello: null });
    const { member, startedAt, answered } = outcome.winner;
    await clock.run(via === "near" ? 2000 : 50);
    scheduler.relayed({ ...plan, member, startedAt, answered }, 100, via === "near" ? 0 : 500, false);
    return via;
  }
  for (const site of ["a.test", "b.test"]) {
    assert.deepEqual([await request(site), await request(site), await request(site)], ["near", "near", "far"]);
  }
  assert.deepEqual(ranking(), ["far", "near"]);
});

test("an upstream without IPv6 loses only IPv6 destinations", async () => {
  const { near, open } = await simulate(TWO);
  near.treats = ({ host }) => (host.family === 6 ? "refuses" : 0);
  for (const n of [1, 2, 3]) {
    assert.equal((await open(`2001:db8:${n}::1`)).via, "far");
    assert.deepEqual((await open(`198.51.${n}.1`)).tried, ["near"]);
  }
  assert.deepEqual((await open("2001:db8:9::1")).tried, ["far"]);
  assert.deepEqual((await open("198.51.9.1")).tried, ["near"]);
});

test("when all look dead they are tried in the last good order, and the first back is used", async () => {
  const { upstreams, far, traffic, open } = await simulate({ far: { rtt: 40 }, near: { rtt: 20 }, worst: { rtt: 90 } });
  for (const upstream of upstreams) upstream.mood = "dead";
  await traffic({ seconds: 100, perSecond: 1 });
  assert.deepEqual((await open("a.test")).tried, ["near", "far", "worst"]);
  far.mood = "well";
  assert.equal((await open("b.test")).via, "far");
  assert.deepEqual((await open("c.test")).tried, ["far"]);
});

test("an upstream whose probes are refused is kept by its real successes", async () => {
  const before = ({ primary }) => Object.assign(primary, { treats: refusingProbes });
  const { backup, traffic } = await simulate({ primary: {}, backup: { scoreBase: 1000 } }, { before });
  backup.mood = "dead";
  await traffic({ seconds: 1 });
  backup.mood = "well";
  assert.deepEqual(exits(await traffic({ seconds: 400, perSecond: 1, siteOf: (n) => `new${n}.test` })), ["primary"]);
});

for (const treatment of ["refuses", "ignores"]) {
  test(`a probe target that is down (${treatment}) changes neither order nor exits`, async () => {
    const { upstreams, traffic, ranking } = await simulate({ far: { rtt: 40 }, near: { rtt: 20 }, worst: { rtt: 90 } });
    const flows = await traffic({ seconds: 10, perSecond: 2 });
    for (const upstream of upstreams) upstream.treats = ({ port }) => (port === 53 ? treatment : 0);
    flows.push(...(await traffic({ seconds: 200, perSecond: 2 })));
    assert.deepEqual(ranking(), ["near", "far", "worst"]);
    for (const upstream of upstreams) upstream.treats = () => 0;
    flows.push(...(await traffic({ seconds: 100, perSecond: 2 })));
    assert.deepEqual(ranking(), ["near", "far", "worst"]);
    assert.deepEqual(exits(flows), ["near"]);
  });
}

test("traffic returns to a flapping primary only after it has held for a while", async () => {
  for (const tuning of [{}, { strategy: "ordered" }, { probeMs: 0 }]) {
    const { primary, traffic } = await simulate({ primary: {}, backup: { scoreBase: 5000 } }, tuning);
    const some = (seconds) => traffic({ seconds, perSecond: 5 });
    assert.deepEqual(exits(await some(5)), ["primary"]);
    for (let flap = 0; flap < 5; flap++) {
      primary.mood = "dead";
      await some(5);
      primary.mood = "well";
      assert.deepEqual(exits(await some(5)), ["backup"]);
    }
    await some(240);
    assert.deepEqual(exits(await some(5)), ["primary"]);
  }
});

test("an upstream that is back gets a growing share of new sites", async () => {
  const { near, traffic } = await simulate({ near: {}, far: {} }, { probeMs: 0 });
  let sites = 0;
  const fresh = (seconds) => traffic({ seconds, siteOf: () => `new${sites++}.test` });
  near.mood = "silent";
  await fresh(1);
  near.mood = "well";
  const shares = [];
  for (const seconds of [1, 4, 4, 3, 2]) {
    const flows = await fresh(seconds);
    shares.push(flows.filter(({ via }) => via === "near").length / flows.length);
  }
  assert.deepEqual([shares[0], shares[4]], [0, 1]);
  assert.ok(shares[1] > 0 && shares[1] < shares[2] && shares[2] < shares[3], String(shares));
});

test("a restarted upstream leads again within a minute or so", async () => {
  const { near, open, clock, ranking } = await simulate(TWO);
  near.mood = "dead";
  await open("a.test");
  await clock.run(5000);
  near.mood = "well";
  await clock.run(10_000);
  assert.deepEqual(ranking(), ["far", "near"]);
  await clock.run(60_000);
  assert.deepEqual(ranking(), ["near", "far"]);
});
