import assert from "node:assert/strict";
import { test } from "node:test";
import { Ip } from "../../dist/net/ip.js";
import { formatSite, siteKey } from "../../dist/schedule/site-key.js";
import { Sites } from "../../dist/schedule/sites.js";
import { simulate } from "../support/simulation.js";

const TWO = { near: { rtt: 20 }, far: { rtt: 40 } };
const exits = (flows) => [...new Set(flows.map(({ via }) => via))].sort();

test("a site is a registrable domain or an address prefix", () => {
  const site = (host, name) => formatSite(siteKey(Ip.parse(host) ?? host, name));
  assert.equal(site("a.b.example.co.uk", "a.b.example.co.uk"), "example.co.uk");
  assert.equal(site("192.0.2.1", "www.someone.github.io"), "someone.github.io");
  assert.equal(site("router", "router"), "router");
  assert.equal(site("203.0.113.77"), "203.0.113.0/24");
  assert.equal(site("2001:db8:1:2::3"), "2001:db8:1::/48");
  assert.notEqual(site("2001:db8::1", "example.com"), site("192.0.2.1", "example.com"));
});

test("the memory is bounded in size and age, and keeps what is in use", () => {
  const sites = new Sites();
  const use = (key, now) => sites.keep(sites.peek(key, now), now);
  use("favourite", 0);
  const favourite = sites.peek("favourite", 0);
  for (let n = 0; n < 30_000; n++) {
    use(n, n * 10);
    if (n % 100 === 0) use("favourite", n * 10);
  }
  assert.ok(sites.size >= 9900 && sites.size <= 10_000, String(sites.size));
  assert.equal(sites.peek("favourite", 300_000), favourite);
  assert.notEqual(sites.peek("favourite", 4_000_000), favourite);
  use("late", 4_000_000);
  assert.equal(sites.size, 1);
});

for (const treatment of ["refuses", "ignores", "silent"]) {
  for (const known of [true, false]) {
    test(`a ${known ? "known" : "new"} site that the best upstream ${treatment} moves by its third connection, alone`, async () => {
      const { near, open, traffic, clock } = await simulate(TWO);
      await traffic({ seconds: 2 });
      if (known) await open("www.blocked.test");
      near.treats = ({ host }) => (String(host).endsWith("blocked.test") ? treatment : 0);
      await open("www.blocked.test");
      await open("img.blocked.test");
      await clock.run(10);
      const third = await open("api.blocked.test");
      assert.deepEqual([third.tried, third.ms], [["far"], 80]);
      const later = await traffic({
        seconds: 900,
        perSecond: 1,
        siteOf: (n) => (n % 2 ? "blocked.test" : `s${n % 30}.test`),
      });
      const blocked = later.filter(({ site }) => site === "blocked.test");
      assert.deepEqual(exits(later.filter((flow) => !blocked.includes(flow))), ["near"]);
      assert.ok(blocked.filter(({ tried }) => tried.includes("near")).length <= 10);
    });
  }
}

test("a site keeps its exit while two upstreams of about equal delay trade places", async () => {
  const { a, b, traffic, ranking } = await simulate({ a: { rtt: 50 }, b: { rtt: 53 } }, { probeMs: 1000 });
  const flows = await traffic({ seconds: 10, perSecond: 2 });
  [a.rtt, b.rtt] = [53, 48];
  flows.push(...(await traffic({ seconds: 900, perSecond: 1 })));
  assert.deepEqual(ranking(), ["b", "a"]);
  assert.deepEqual(exits(flows), ["a"]);
});

test("a site moves when another upstream is clearly better", async () => {
  const { a, b, traffic } = await simulate({ a: { rtt: 50 }, b: { rtt: 60 } }, { probeMs: 1000 });
  assert.deepEqual(exits(await traffic({ seconds: 10, perSecond: 2 })), ["a"]);
  [a.rtt, b.rtt] = [50, 10];
  await traffic({ seconds: 30, perSecond: 2 });
  assert.deepEqual(exits(await traffic({ seconds: 10, perSecond: 2 })), ["b"]);
});

test("a site that is faster through a worse-ranked upstream stays there", async () => {
  const { near, traffic } = await simulate({ near: { rtt: 10 }, far: { rtt: 40 } });
  await traffic({ seconds: 2 });
  near.treats = ({ host }) => (host === "abroad.test" ? 900 : 0);
  const flows = await traffic({ seconds: 300, perSecond: 1, siteOf: () => "abroad.test" });
  assert.deepEqual(exits(flows), ["far"]);
  assert.ok(flows.filter(({ tried }) => tried.length > 1).length <= 8);
});

test("a backup is left again, however fast it is", async () => {
  const { primary, backup, traffic } = await simulate({ primary: { rtt: 60 }, backup: { rtt: 5, scoreBase: 1000 } });
  assert.deepEqual(exits(await traffic({ seconds: 5 })), ["primary"]);
  assert.equal(backup.streams.length, backup.probes.length);
  primary.treats = ({ port }) => (port === 443 ? "refuses" : 0);
  assert.deepEqual(exits(await traffic({ seconds: 1 })), ["backup"]);
  primary.treats = () => 0;
  await traffic({ seconds: 60, perSecond: 1 });
  assert.deepEqual(exits(await traffic({ seconds: 5 })), ["primary"]);
});

test("a score script sets the order among healthy upstreams, and health still counts", async () => {
  const scores = { near: 2, far: 1 };
  const { near, open, clock } = await simulate(TWO, { probeMs: 1000, scorer: ({ spec }) => scores[spec.tag] });
  assert.equal((await open("a.test")).via, "far");
  scores.near = 0;
  await clock.run(3000);
  assert.equal((await open("a.test")).via, "near");
  near.mood = "silent";
  for (const site of ["b.test", "c.test", "d.test"]) await open(site);
  assert.deepEqual((await open("e.test")).tried, ["far"]);
});

test("ordered follows the list", async () => {
  const { traffic } = await simulate({ far: { rtt: 40 }, near: { rtt: 5 } }, { strategy: "ordered" });
  assert.deepEqual(exits(await traffic({ seconds: 5 })), ["far"]);
});

test("spread shares sites evenly, alike on every gateway, and a failure moves only that upstream's", async () => {
  const settings = (...tags) => ({
    ...Object.fromEntries(tags.map((tag, i) => [tag, { rtt: 10 + 5 * i }])),
    backup: { scoreBase: 1 },
  });
  const visit = async ({ traffic }) =>
    (await traffic({ seconds: 15, siteOf: (n) => `s${n}.test` })).map(({ via }) => via);
  const gateway = await simulate(settings("a", "b", "c"), { strategy: "spread" });
  const first = await visit(gateway);
  for (const tag of "abc") assert.ok(Math.abs(first.filter((via) => via === tag).length - 100) < 25);
  assert.ok(!first.includes("backup"));
  assert.deepEqual(await visit(await simulate(settings("c", "a", "b"), { strategy: "spread" })), first);
  gateway.b.mood = "dead";
  assert.ok((await visit(gateway)).every((via, n) => (first[n] === "b" ? "ac".includes(via) : via === first[n])));
});

test("one device's rule or script does not move the site's exit for the others", async () => {
  const world = await simulate({ near: { rtt: 20 }, peer: { rtt: 22 } });
  const via = async (options) => (await world.open("site.test", options)).via;
  for (const detour of [{ steer: (candidates) => candidates.toReversed() }, { only: ["peer"] }]) {
    assert.deepEqual([await via(detour), await via()], ["peer", "near"]);
  }
  // An exit that nothing may use any more, as after a change of the rules, does not hold the site for ever.
  await world.clock.run(601_000);
  assert.deepEqual([await via({ only: ["peer"] }), await via()], ["peer", "peer"]);
});
