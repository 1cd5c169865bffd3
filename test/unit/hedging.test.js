import assert from "node:assert/strict";
import { test } from "node:test";
import { Failure } from "../../dist/net/failure.js";
import { Ip } from "../../dist/net/ip.js";
import { HELLO, seededRandom, simulate } from "../support/simulation.js";

const TWO = { near: { rtt: 20 }, far: { rtt: 40 } };
const median = (flows) => flows.map(({ ms }) => ms).sort((a, b) => a - b)[flows.length >> 1];
const worst = (flows) => Math.max(...flows.map(({ ms }) => ms));

for (const mood of ["frozen", "silent", "dead"]) {
  for (const [sites, siteOf] of Object.entries({
    "one site": () => "one.test",
    "ten sites": (n) => `site${n % 10}.test`,
    "ever new sites": (n) => `new${n}.test`,
  })) {
    test(`nobody waits long when the best upstream turns ${mood}, with ${sites}`, async () => {
      const { near, traffic } = await simulate(TWO);
      await traffic({ seconds: 2 });
      near.mood = mood;
      const flows = await traffic({ seconds: 90, siteOf });
      assert.deepEqual(new Set(flows.map(({ via }) => via)), new Set(["far"]));
      assert.ok(median(flows) <= 80, `median ${median(flows)} ms`);
      assert.ok(worst(flows) < 300, `worst ${worst(flows)} ms`);
      assert.ok(flows.filter(({ tried }) => tried.includes("near")).length < flows.length / 20);
    });
  }
}

test("a burst larger than the budget still leaves a frozen upstream quickly", async () => {
  const { near, traffic } = await simulate(TWO);
  await traffic({ seconds: 2 });
  near.mood = "frozen";
  const flows = await traffic({ seconds: 0.5, perSecond: 1000 });
  assert.ok(flows.every(({ via }) => via === "far"));
  assert.ok(worst(flows) < 600, `worst ${worst(flows)} ms`);
});

test("a refusal moves on at once", async () => {
  const { near, open } = await simulate(TWO);
  near.mood = "dead";
  const { tried, ms } = await open("a.test");
  assert.deepEqual({ tried, ms }, { tried: ["near", "far"], ms: 20 + 4 * 40 });
});

test("a hedge leaves the first attempt running, and the loser is closed", async () => {
  const { near, far, open } = await simulate({ near: { rtt: 20, warm: 0 }, far: { rtt: 200, warm: 0 } });
  near.treats = () => 300;
  const { tried, via } = await open("a.test");
  assert.deepEqual({ tried, via }, { tried: ["near", "far"], via: "near" });
  assert.deepEqual([near.openStreams, far.openStreams], [0, 0]);
});

test("the budget keeps hedges to a tenth when everything turns slow", async () => {
  const { upstreams, traffic } = await simulate({ a: { rtt: 20 }, b: { rtt: 30 }, c: { rtt: 40 } });
  const random = seededRandom(1);
  const slowness = new Map();
  for (const upstream of upstreams) upstream.treats = ({ host }) => slowness.get(host);
  await traffic({ seconds: 2 });
  // Rare enough that the history never comes to expect it, and common enough to spend the budget.
  const siteOf = (n) => {
    slowness.set(`slow${n}.test`, random() < 0.1 ? 2500 : 0);
    return `slow${n}.test`;
  };
  const flows = await traffic({ seconds: 60, siteOf });
  const extra = flows.reduce((sum, { tried }) => sum + tried.length - 1, 0);
  assert.ok(extra > 20 && extra <= 20 + flows.length / 10, `${extra} extra attempts for ${flows.length} flows`);
  assert.ok(flows.every(({ via }) => via === "a"));
});

test("healthy upstreams with jitter get few extra dials, and no site changes exit", async () => {
  for (const seed of [1, 2, 3]) {
    const random = seededRandom(seed);
    const jittery = (ms) => ({ rtt: () => ms * (0.5 + random()) });
    const { traffic } = await simulate({ a: jittery(60), b: jittery(62), c: jittery(65) });
    const flows = await traffic({ seconds: 300, perSecond: 5, siteOf: (n) => `site${n % 40}.test` });
    const extra = flows.filter(({ tried }) => tried.length > 1).length;
    assert.ok(extra < flows.length / 20, `${extra} of ${flows.length} were hedged`);
    assert.equal(new Set(flows.map(({ site, via }) => `${site} ${via}`)).size, 40);
  }
});

test("a slow site is not cut short, with one upstream or several", async () => {
  for (const settings of [{ only: {} }, TWO, Object.fromEntries([..."abcdefg"].map((tag) => [tag, {}]))]) {
    const { upstreams, open, clock } = await simulate(settings);
    for (const upstream of upstreams) upstream.treats = ({ port }) => (port === 443 ? 90_000 : 0);
    const { outcome, via } = await open("slow.test", { keepOpen: true });
    assert.equal(via, upstreams[0].tag);
    const answer = outcome.stream.read();
    await clock.run(90_000);
    assert.deepEqual(await answer, HELLO);
  }
});

test("a slow site answers through the best upstream although the last one tried is silent", async () => {
  const { near, far, open } = await simulate(TWO);
  near.treats = () => 7000;
  far.mood = "silent";
  assert.equal((await open("slow.test")).via, "near");
});

test("it gets past more silent upstreams than may run at once", async () => {
  const { upstreams, open } = await simulate(Object.fromEntries([..."abcdef"].map((tag, i) => [tag, { rtt: 10 + i }])));
  for (const upstream of upstreams.slice(0, -1)) upstream.mood = "silent";
  assert.equal((await open("a.test")).via, "f");
});

test("a destination that waits for more than the hello gets it after max wait", async () => {
  const { upstreams, start, finish } = await simulate(TWO);
  for (const upstream of upstreams) upstream.mood = "silent";
  const flow = start("odd.test");
  flow.client.push(Buffer.from("more"));
  await finish([flow]);
  assert.equal(flow.via, "near");
  assert.ok(flow.ms < 4600);
  assert.equal(String(await flow.client.read()), "more");
});

test("a handshake is given up after max wait", async () => {
  const { only, open } = await simulate({ only: { maxWaitMs: 1500 } });
  only.mood = "frozen";
  const { outcome, ms } = await open("a.test");
  assert.deepEqual([outcome.failure.reason, ms], ["timeout", 1500]);
});

test("direct is no hedge: it waits until every upstream has failed", async () => {
  const { near, far, direct, open } = await simulate(TWO);
  near.treats = far.treats = () => 3000;
  assert.equal((await open("a.test", { orDirect: true })).via, "near");
  assert.equal(direct.streams.length, 0);
  near.mood = "dead";
  far.mood = "silent";
  const { via, ms } = await open("b.test", { orDirect: true });
  assert.equal(via, "direct");
  assert.ok(ms > 4000);
  far.mood = "dead";
  assert.equal((await open("c.test")).via, undefined);
  assert.equal(direct.requests.length, 1);
});

test("--hedge-after leaves a slow upstream alone for that long, and a refusal still moves on at once", async () => {
  const flowWhen = async (mood) => {
    const { near, open, traffic } = await simulate(TWO, { hedgeAfterMs: 1500 });
    await traffic({ seconds: 2 });
    near.mood = mood;
    return open("a.test");
  };
  const [frozen, dead] = [await flowWhen("frozen"), await flowWhen("dead")];
  assert.deepEqual([frozen.via, dead.via], ["far", "far"]);
  assert.ok(frozen.ms > 1500 && frozen.ms < 1700, `${frozen.ms} ms`);
  assert.ok(dead.ms < 300, `${dead.ms} ms`);
});

test("--n-parallel starts that many at once, for a hello only", async () => {
  const { open } = await simulate({ a: { rtt: 10 }, b: { rtt: 12 }, c: { rtt: 14 } }, { nParallel: 2 });
  assert.deepEqual((await open("a.test")).tried, ["a", "b"]);
  assert.deepEqual((await open("a.test", { hello: null })).tried, ["a"]);
});

test("a name that an upstream cannot reach is followed by the original address", async () => {
  const { near, open } = await simulate(TWO);
  near.treats = ({ host }) => (typeof host === "string" ? "refuses" : 0);
  const { tried } = await open("decoy.test", { target: { original: Ip.parse("192.0.2.7") } });
  assert.deepEqual(tried, ["near", "near"]);
  assert.deepEqual(
    near.requests.map(({ to }) => String(to.host)),
    ["decoy.test", "192.0.2.7"],
  );
});

test("a client that resets ends the race", async () => {
  const { upstreams, start, finish, clock } = await simulate(TWO);
  for (const upstream of upstreams) upstream.mood = "silent";
  const flow = start("a.test");
  await clock.run(500);
  flow.client.push(new Failure("client", "closed", "reset"));
  await finish([flow]);
  assert.deepEqual([flow.outcome.failure.fault, flow.ms], ["client", 500]);
  assert.deepEqual(
    upstreams.map(({ openStreams }) => openStreams),
    [0, 0],
  );
});

test("dead sites cannot spend the hedges that a live one needs", async () => {
  for (const dead of [{ siteOf: () => "dead.test" }, { siteOf: (n) => `dead${n}.test`, hello: null }]) {
    const { near, far, traffic, open } = await simulate(TWO);
    await open("a.test");
    near.treats = far.treats = ({ host }) => (/^dead/.test(host) ? "ignores" : 0);
    await traffic({ seconds: 300, perSecond: 0.2, ...dead });
    near.mood = "silent";
    const { via, ms } = await open("a.test");
    assert.ok(via === "far" && ms < 300, `${via} after ${ms} ms`);
  }
});

test("a busy gateway leaves an upstream that freezes in mid-stream", async () => {
  const { near, traffic, clock } = await simulate(TWO);
  clock.after(500, () => Object.assign(near, { mood: "frozen" }));
  const flows = await traffic({ seconds: 1.5, perSecond: 500, siteOf: (n) => `site${n % 50}.test` });
  assert.ok(worst(flows) < 700, `worst ${worst(flows)} ms`);
});

test("a long run of quick refusals ends when the client does", async () => {
  const many = Object.fromEntries(Array.from({ length: 50 }, (_, n) => [`u${n}`, {}]));
  const { upstreams, start, finish } = await simulate(many, { probeMs: 0 });
  for (const upstream of upstreams) upstream.treats = () => "refuses";
  const flow = start("dead.test");
  flow.client.push(new Failure("client", "closed", "reset"));
  await finish([flow]);
  assert.equal(flow.tried.length, 2);
});
