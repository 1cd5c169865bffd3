import assert from "node:assert/strict";
import { test } from "node:test";
import { visitBySocks } from "../../dist/demo/visitor.js";
import { OTHER_SITES, startWorld } from "../../dist/demo/world.js";

for (const [leader, other] of [
  ["slow", "fast"],
  ["fast", "slow"],
]) {
  test(`the demo has a failover to show when ${leader} leads`, async () => {
    const list = await startWorld();
    const portOf = (tag) => Number(new RegExp(`\\[${tag}]\\n.*:(\\d+)`).exec(list)[1]);
    const visit = (tag) => visitBySocks(portOf(tag), "/", OTHER_SITES[0]);
    await assert.rejects(visit(leader), /not allowed/);
    assert.match(await visit(other), new RegExp(`through the upstream "${other}"`));
  });
}
