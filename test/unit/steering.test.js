// Drain, pin and probes on demand, in simulated time.
import assert from "node:assert/strict";
import { test } from "node:test";
import { typicalOccasion, usableMembers } from "../../dist/schedule/outlook.js";
import { stateOf } from "../../dist/schedule/reasons.js";
import { simulate } from "../support/simulation.js";

const memberOf = ({ scheduler }, tag) => scheduler.pool.ranked.find(({ spec }) => spec.tag === tag);

for (const strategy of ["best", "ordered", "spread"]) {
  test(`under ${strategy}, a pin takes every site that the rules allow it, and a drain gives up all`, async () => {
    const world = await simulate({ a: {}, b: {}, c: {} }, { strategy });
    const exits = async (options) => new Set((await world.traffic({ seconds: 2, ...options })).map(({ via }) => via));
    await exits();
    world.scheduler.pool.pinned = memberOf(world, "c");
    assert.deepEqual(await exits(), new Set(["c"]));
    assert.deepEqual(await exits({ only: ["b"] }), new Set(["b"]));
    memberOf(world, "c").drain(true);
    assert.ok(!(await exits()).has("c"));
    assert.deepEqual(await exits({ only: ["c"] }), new Set([undefined]));
  });
}

test("a drain and a pin stay with a tag whose server changes", async () => {
  const world = await simulate({ a: {}, b: {} });
  memberOf(world, "a").drain(true);
  world.scheduler.pool.pinned = memberOf(world, "b");
  world.configure(world.upstreams.map(({ spec }) => ({ spec: { ...spec, address: `new-${spec.address}` } })));
  assert.equal(memberOf(world, "a").drained, true);
  assert.equal(world.scheduler.pool.pinned, memberOf(world, "b"));
});

test("probes that are asked for wait their turn, and only the last 60 are kept", async () => {
  const world = await simulate({ a: {}, b: {}, c: {} }, { probeMs: 0, probeLimit: 1 });
  for (let round = 1; round <= 65; round++) {
    let done = 0;
    for (const tag of ["a", "b", "c", "c"]) world.scheduler.probeNow(memberOf(world, tag)).then(() => done++);
    await world.clock.run(60_000, () => done === 4);
    assert.deepEqual([done, memberOf(world, "c").probes.list().length], [4, Math.min(round, 60)]);
  }
});

test("readiness and state go by the address families that traffic uses", async () => {
  for (const [used, out, expected] of [
    [[], 4, [0, "out"]],
    [[4], 4, [0, "out"]],
    [[4], 6, [1, "good"]],
    [[6], 6, [0, "out"]],
    [[6], 4, [1, "good"]],
    [[4, 6], 4, [1, "out"]],
    [[4, 6], 6, [1, "good"]],
  ]) {
    const world = await simulate({ a: {} });
    const [{ pool }, member, now] = [world.scheduler, memberOf(world, "a"), world.clock.now()];
    for (const family of used) member.health[family].proven(now, now, now);
    member.health[out].eject(now);
    const found = [usableMembers(pool, now).length, stateOf(member, pool, typicalOccasion(pool, now))];
    assert.deepEqual(found, expected, `IPv${used} in use, out for IPv${out}`);
  }
});
