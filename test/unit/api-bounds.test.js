import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { Tallies } from "../../dist/gateway/api/tallies.js";
import { events } from "../../dist/observe/events.js";

test("a flood of failed flows is bounded, and does not push out its cause", () => {
  events.add("ejected", "a is set aside", "a");
  for (let n = 0; n < 1000; n++) events.add("error", "x".repeat(9000), "a", `site${n}.test`);
  const [cause, ...flood] = events.after(0);
  assert.deepEqual([cause.kind, flood.length, flood[0].site], ["ejected", 200, "site800.test"]);
  assert.equal(flood[0].message.length, 500);
});

test("the top of the tallies is what sorting them all gives", () => {
  fc.assert(
    fc.property(fc.array(fc.nat(1000), { size: "large" }), fc.integer({ min: 1, max: 30 }), (sizes, count) => {
      const tallies = new Tallies();
      for (const [index, size] of sizes.entries()) tallies.add(`site${index}`, size, 0);
      const top = tallies.top(count).map((each) => each.tx_bytes);
      assert.deepEqual(top, sizes.toSorted((a, b) => b - a).slice(0, count));
    }),
  );
});

test("a scan of many names stays within the bound, and the busy one is kept", () => {
  const tallies = new Tallies();
  tallies.addWithinBound("busy", 500, 500);
  for (let n = 0; n < 20_000; n++) tallies.addWithinBound(`quiet${n}`, 1, 0);
  const all = tallies.top(20_000);
  assert.ok(all.length <= 2000);
  assert.equal(all[0].name, "busy");
});
