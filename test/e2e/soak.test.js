// The one-minute form of `npm run soak`.
import assert from "node:assert/strict";
import { test } from "node:test";
import { VERDICTS } from "../soak/ledger.js";
import { needsSoak, runSoak } from "../soak/soak.js";

test("a minute of every fault over every transport", needsSoak, async (t) => {
  const ledger = await runSoak({ seconds: 60, seed: 1, judgesMemory: false });
  for (const { name, skip } of ledger.leftOut) await t.test(name, { skip });
  for (const [verdict, claim] of Object.entries(VERDICTS).filter(([verdict]) => verdict !== "memory")) {
    await t.test(claim, () => assert.ok(!ledger.failed.has(verdict), ledger.failed.get(verdict)?.first.join("\n")));
  }
});
