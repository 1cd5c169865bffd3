import assert from "node:assert/strict";
import { test } from "node:test";
import { DEFAULT_EVERY_MS as DAY, retryDelay, untilStale } from "../../dist/gateway/lists/timing.js";

test("the wait after a failure doubles up to an hour or the list's own interval, less up to half", () => {
  const waits = [1, 2, 3, 11, 5000].map((failures) => retryDelay(failures, DAY, 0));
  assert.deepEqual(waits, [5000, 10_000, 20_000, 3_600_000, 3_600_000]);
  assert.equal(retryDelay(20, 60_000, 0), 60_000);
  assert.equal(retryDelay(2, DAY, 1), 5000);
});

test("a copy from the future is due at once, unless the clocks differ by only a little", () => {
  assert.deepEqual(
    [1000, -1000, -DAY].map((age) => untilStale(age, DAY)),
    [DAY - 1000, DAY, 0],
  );
});
