import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate as nextTurn } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { systemClock } from "../../dist/schedule/clock.js";
import { Pool } from "../../dist/schedule/pool.js";
import { eventually } from "../support/wait.js";

setFlagsFromString("--expose-gc");
const collectGarbage = runInNewContext("gc");

test("a chain does not keep the upstreams that it has replaced", async () => {
  const pool = new Pool(systemClock);
  const spec = (tag, via) => ({ tag, via, scoreBase: 0, create: (dialer) => ({ dialer, close() {} }) });
  const reload = (exit) => pool.replace([spec(exit, "jump"), spec("jump")], {});
  reload("first");
  const first = new WeakRef(pool.ranked[0]);
  for (const exit of ["second", "third"]) reload(exit);
  await eventually(
    async () => {
      // A WeakRef holds on until the turn in which it was read has ended.
      await nextTurn();
      collectGarbage();
      return first.deref() === undefined;
    },
    "the first to be collected",
    10_000,
  );
  assert.deepEqual(
    pool.ranked.map(({ spec }) => spec.tag),
    ["third", "jump"],
  );
});
