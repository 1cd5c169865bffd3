import assert from "node:assert/strict";
import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { runTurnout, startTurnout, tempDir } from "../support/index.js";

const rulesOf = (count) => Array.from({ length: count }, (_, n) => `dst domain n${n}.test reject\n`).join("");
const start = (t, ...args) => startTurnout(t, ["--allow-direct", "--watch", ...args]);

function replace(path, text) {
  writeFileSync(`${path}~`, text);
  renameSync(`${path}~`, path);
}

describe("--watch", { concurrency: true }, () => {
  test("follows a file that is written, replaced, deleted and brought back", async (t) => {
    const rules = join(tempDir(t, { rules: rulesOf(1) }), "rules");
    const turnout = await start(t, "--policy", rules);
    writeFileSync(rules, rulesOf(2));
    await turnout.waitForLog("0 upstreams, 2 rules");
    rmSync(rules);
    await turnout.waitForLog(/old settings stay in force.*no such file/);
    replace(rules, rulesOf(3));
    await turnout.waitForLog("0 upstreams, 3 rules");
    assert.equal(turnout.lines(`reloading, because of a change to ${rules}`).length, 3);
  });

  test("follows the swap of a linked folder, as Kubernetes does it", async (t) => {
    const folder = tempDir(t, { "one/rules": rulesOf(1), "two/rules": rulesOf(2) });
    symlinkSync("one", join(folder, "..data"));
    symlinkSync("..data/rules", join(folder, "rules"));
    const turnout = await start(t, "--policy", join(folder, "rules"));
    symlinkSync("two", join(folder, "..next"));
    renameSync(join(folder, "..next"), join(folder, "..data"));
    await turnout.waitForLog("0 upstreams, 2 rules");
  });

  test("waits for a file that new settings name before it exists", async (t) => {
    const folder = tempDir(t, { "turnout.ini": "probe = 0\n" });
    const turnout = await start(t, "--config", join(folder, "turnout.ini"));
    replace(join(folder, "turnout.ini"), "policy = later/rules\n");
    await turnout.waitForLog("old settings stay in force");
    mkdirSync(join(folder, "later"));
    replace(join(folder, "later/rules"), rulesOf(4));
    await turnout.waitForLog("0 upstreams, 4 rules");
  });

  test("puts a changed local list in force", async (t) => {
    const folder = tempDir(t, { rules: "dst list ads.txt reject\n", "ads.txt": "old.test\n" });
    const turnout = await start(t, "--policy", join(folder, "rules"));
    replace(join(folder, "ads.txt"), "new.test\n");
    await turnout.waitForLog("reloaded:");
    const { stdout } = await runTurnout(["explain", "new.test", "--json", "--port", turnout.port]);
    const { verdict, gateway } = JSON.parse(stdout);
    assert.deepEqual([verdict, gateway === null], ["reject", false]);
  });
});
