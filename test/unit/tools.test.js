import assert from "node:assert/strict";
import { test } from "node:test";
import { runTool } from "../../dist/system/tools.js";

test("a program's output comes whole or not at all", async () => {
  assert.equal((await runTool(["head", "-c", "1M", "/dev/zero"])).length, 2 ** 20);
  await assert.rejects(runTool(["head", "-c", "9M", "/dev/zero"]), /head printed over 8 MiB/);
});
