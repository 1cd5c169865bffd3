// Runs the given test files, or all of them, each in a sandbox of its own. Options go to Node's runner as they are.
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { buildPeers } from "../test/support/build-peers.js";

const tests = join(import.meta.dirname, "../test");
const support = (name) => pathToFileURL(join(tests, "support", name)).href;
const everyFile = () =>
  ["e2e", "interop", "unit"]
    .map((folder) => join(tests, folder))
    .filter((folder) => existsSync(folder))
    .flatMap((folder) => readdirSync(folder).map((name) => join(folder, name)))
    .filter((path) => path.endsWith(".test.js"));

const options = process.argv.slice(2).filter((arg) => arg.startsWith("--"));
const files = process.argv.slice(2).filter((arg) => !arg.startsWith("--"));

buildPeers();

const { status } = spawnSync(
  process.execPath,
  [
    ...["--test", `--import=${support("sandbox.js")}`, "--test-timeout=600000"],
    // Most tests spend their time waiting, so more files run than there are cores.
    `--test-concurrency=${availableParallelism() + 1}`,
    ...["--test-reporter=spec", "--test-reporter-destination=stdout"],
    ...(process.env.CI ? [`--test-reporter=${support("no-skips.js")}`, "--test-reporter-destination=stderr"] : []),
    ...options,
    ...(files.length > 0 ? files : everyFile()),
  ],
  { stdio: "inherit" },
);
process.exit(status ?? 1);
