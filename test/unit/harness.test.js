// The other tests mean little unless these hold.
import assert from "node:assert/strict";
import { lookup } from "node:dns/promises";
import { readdirSync, readFileSync } from "node:fs";
import { networkInterfaces } from "node:os";
import { test } from "node:test";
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
