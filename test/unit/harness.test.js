// The other tests mean little unless these hold.
import assert from "node:assert/strict";
import { lookup } from "node:dns/promises";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { networkInterfaces } from "node:os";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { defineName, eventually, local, needsSandbox, projectPath, tempFile } from "../support/index.js";

const runTests = (file, env) => local.run([process.execPath, projectPath("scripts/test.js"), file], { env });
const support = JSON.stringify(projectPath("test/support/index.js"));

test("a test sees only loopback, and only the names it defines", needsSandbox, async () => {
  assert.deepEqual(Object.keys(networkInterfaces()), ["lo"]);
  await assert.rejects(lookup("site.test"));
  defineName("site.test", "127.0.0.7");
  assert.equal((await lookup("site.test")).address, "127.0.0.7");
});

test("a program that cannot be started leaves no timer to wait for", async () => {
  const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === "Timeout").length;
  const before = timers();
  assert.match((await local.run(["no-such-tool"])).stderr, /ENOENT/);
  assert.equal(timers(), before);
});

test("a program that has been frozen does nothing more, on any of its threads", async (t) => {
  const path = tempFile(t, "beats", "");
  const beat = `for (let i = 0; i < 1e7; i++) require("fs").appendFileSync(${JSON.stringify(path)}, ".")`;
  const script = `new (require("worker_threads").Worker)(${JSON.stringify(beat)}, { eval: true })`;
  const [, core] = /Cpus_allowed_list:\s+(\d+)/.exec(readFileSync("/proc/self/status", "utf8"));
  const program = local.start(t, ["taskset", "--cpu-list", core, process.execPath, "--eval", script]);
  const beats = () => statSync(path).size;
  await eventually(() => beats() > 0);
  // A signal then wakes the first thread, but does not let it take the core from the second.
  await local.must(["chrt", "--batch", "--pid", "0", String(program.pid)]);
  for (let round = 0; round < 30; round++) {
    await program.freeze();
    const frozenAt = beats();
    await sleep(10);
    assert.equal(beats(), frozenAt);
    program.thaw();
    await eventually(() => beats() > frozenAt);
  }
});

test("a missing tool skips and names its package, except in CI, where it fails", async (t) => {
  const file = tempFile(
    t,
    "skips.test.mjs",
    `import { test } from "node:test"; import { needs } from ${support};
     test("wants a tool", needs("no-such-tool", "its-package"), () => {});`,
  );
  const [outside, inCi] = await Promise.all([runTests(file, { CI: "" }), runTests(file, { CI: "true" })]);
  assert.equal(outside.status, 0, String(outside));
  assert.match(outside.stdout, /apt install its-package/);
  assert.equal(inCi.status, 1, String(inCi));
  assert.match(inCi.stderr, /CI allows no skipped test: wants a tool/);
});

test("a killed test leaves no process, and so no namespace, behind", needsSandbox, async (t) => {
  const script = `import { createLab } from ${support};
    const owner = { after() {} };
    (await createLab(owner)).gateway.start(owner, ["sleep", "100"]);
    console.log("built");`;
  const running = () =>
    readdirSync("/proc").filter((pid) => /^\d+$/.test(pid) && readFileSync(`/proc/${pid}/cmdline`).length > 0);
  const before = running();
  const command = [process.execPath, "--input-type=module", "--eval", script];
  const program = local.start(t, command, { env: { TEST_SANDBOX: undefined } });
  await program.waitForLog("built");
  await program.kill();
  await eventually(() => running().every((pid) => before.includes(pid)));
});
