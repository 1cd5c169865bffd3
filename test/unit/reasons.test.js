// The words for an upstream's state, at every second of its troubles, in simulated time.
import assert from "node:assert/strict";
import { test } from "node:test";
import { reasonsFor, stateOf } from "../../dist/schedule/reasons.js";
import { Site } from "../../dist/schedule/sites.js";
import { simulate } from "../support/simulation.js";

/** Gives each `state: reasons` that "a" has in the three minutes after `trouble`, with traffic for the first half. */
async function wordsAfter(trouble) {
  const world = await simulate({ a: {}, b: { scoreBase: 1000 } }, { probeMs: 5000 });
  const { pool } = world.scheduler;
  const [member] = pool.ranked;
  await world.traffic({ seconds: 1 });
  trouble(world.a, member, pool);
  const words = new Set();
  for (let second = 0; second < 180; second++) {
    if (second < 90) world.start(`site${second}.test`);
    await world.clock.run(1000);
    const occasion = { site: new Site(""), family: 4, now: world.clock.now() };
    words.add(`${stateOf(member, pool, occasion)}: ${reasonsFor(member, pool, occasion).reasons.join("; ")}`);
  }
  return [...words].join("\n");
}

for (const mood of ["dead", "frozen"]) {
  test(`a ${mood} upstream is never said to carry traffic, nor to be let back in while it is out`, async () => {
    const words = await wordsAfter((a, member, pool) => {
      a.mood = mood;
      pool.pinned = member;
    });
    assert.match(words, /^out: .*fails its probes$/m);
    assert.doesNotMatch(words, /carries traffic|^out: .*(let back in|still tried)/m);
  });
}

test("a drained upstream is never said to get traffic", async () => {
  const words = await wordsAfter((a, member) => {
    a.mood = "dead";
    member.drain(true);
  });
  assert.match(words, /^drained: .*fails its probes$/m);
  assert.doesNotMatch(words, /carries traffic|let back in|still tried/);
});

test("one that refuses only probes is said to carry traffic", async () => {
  const words = await wordsAfter((a) => {
    a.treats = ({ port }) => (port === 53 ? "refuses" : undefined);
  });
  assert.match(words, /^good: fails its probes, but carries traffic$/m);
});
