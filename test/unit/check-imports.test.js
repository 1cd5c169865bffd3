import assert from "node:assert/strict";
import { test } from "node:test";
import { local, projectPath, tempDir } from "../support/index.js";

const check = (t, files) => local.run([process.execPath, projectPath("scripts/check-imports.js"), tempDir(t, files)]);

test("imports that point down, or within a layer, pass", async (t) => {
  const { status, stderr } = await check(t, {
    "main.ts": 'import { run } from "./cli/run.js";',
    "cli/run.ts": 'await import("../demo/run.js");\nawait import(\n  "fastify"\n);\nimport "./flags.js";',
    "net/addon.ts": '// Unlike import("../cli/run.js")\nrequire("../../build/turnout.node");',
  });
  assert.equal(stderr, "");
  assert.equal(status, 0);
});

test("every way of importing upwards fails, with file and line", async (t) => {
  const faults = {
    "net/static.ts": ['import { a } from "../cli/a.js";', "net may not import cli"],
    "net/type.ts": ['import type { A } from "../protocol/a.js";', "net may not import protocol"],
    "net/bare.ts": ['import "../main.js";', "net may not import main"],
    "dns/export.ts": ['export * from "../policy/a.js";', "dns may not import policy"],
    "demo/dynamic.ts": ['await import("../cli/a.js");', "demo may not import cli"],
    "dns/deep/require.ts": ['createRequire(import.meta.url)("../../config/a.js");', "dns may not import config"],
    "dns/computed.ts": ["await import(name);", "import() needs a literal path"],
    "system/addon.ts": ['require("../../build/turnout.node");', "only net may load an addon"],
  };
  const files = Object.entries(faults).map(([file, [line]]) => [file, `\n// A comment.\n${line}\n`]);
  const result = await check(t, { ...Object.fromEntries(files), "utils/a.ts": "" });
  assert.equal(result.status, 1);
  for (const [file, [, fault]] of Object.entries(faults)) {
    assert.equal(result.lines(`${file}:3: ${fault}`).length, 1, `${file} in ${result.stderr}`);
  }
  assert.match(result.stderr, /utils is not a layer/);
});
