// Like test.js, with Node 24 for the tests and for all that they start.
import { spawnSync } from "node:child_process";
import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { installNode24 } from "../test/support/build-peers.js";

const folder = mkdtempSync(join(tmpdir(), "turnout-node24-"));
chmodSync(folder, 0o755);
process.on("exit", () => rmSync(folder, { recursive: true }));
// The tests get the terminal's interrupt too. Outliving them lets this process clean up.
process.on("SIGINT", () => {});

const node = installNode24(folder);
const { status } = spawnSync(node, [join(import.meta.dirname, "test.js"), ...process.argv.slice(2)], {
  env: { ...process.env, PATH: `${dirname(node)}:${process.env.PATH}` },
  stdio: "inherit",
});
process.exitCode = status ?? 1;
