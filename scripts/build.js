// Installs and builds whatever is missing or older than its sources.
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";

process.chdir(join(import.meta.dirname, ".."));

const modified = (path) => (existsSync(path) ? statSync(path).mtimeMs : 0);
const isStale = (output, inputs) => inputs.some((input) => modified(input) > modified(output));
const sources = (pattern) =>
  readdirSync("src", { recursive: true })
    .filter((name) => pattern.test(name))
    .map((name) => join("src", name));

function run(command, ...args) {
  if (spawnSync(command, args, { stdio: ["ignore", 2, 2] }).status !== 0) process.exit(1);
}

if (isStale("node_modules/.package-lock.json", ["package-lock.json"]) || !existsSync("node_modules/.bin/tsc")) {
  run("npm", "ci", "--include=dev");
}
if (isStale("build/turnout.node", ["scripts/build-native.js", ...sources(/\.[ch]$/)])) {
  run(process.execPath, "scripts/build-native.js");
}
if (isStale("dist/.built", ["tsconfig.json", "scripts/build-page.js", ...sources(/\.(ts|css|svg|json)$/)])) {
  rmSync("dist", { recursive: true, force: true });
  run("node_modules/.bin/tsc");
  run(process.execPath, "scripts/build-page.js");
  writeFileSync("dist/.built", "");
}
