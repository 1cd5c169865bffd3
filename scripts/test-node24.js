// Like test.js, with Node 24 for the tests and for all that they start.
import { spawnSync } from "node:child_process";
import { dirname, join } from "node:path";
import { fetchNode24 } from "../test/support/build-peers.js";

const node = fetchNode24();
const { status } = spawnSync(node, [join(import.meta.dirname, "test.js"), ...process.argv.slice(2)], {
  env: { ...process.env, PATH: `${dirname(node)}:${process.env.PATH}` },
  stdio: "inherit",
});
process.exit(status ?? 1);
