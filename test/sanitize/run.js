// Runs tests on Node 24 under a sanitizer: run.js address|thread [FILES] [OPTIONS]. Any report fails the run, even
// one from a process whose end no test looks at.
import { spawnSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { makeSanitizedCopy } from "./copy.js";
import { PASSES } from "./passes.js";

const [name, ...args] = process.argv.slice(2);
const pass = PASSES[name];
const files = args.every((arg) => arg.startsWith("--")) ? pass.files : [];

const folder = mkdtempSync(join(tmpdir(), "turnout-sanitized-"));
process.on("exit", () => rmSync(folder, { recursive: true }));
// The tests get the terminal's interrupt too. Outliving them lets this process report and clean up.
process.on("SIGINT", () => {});

const { project, bin, reports } = makeSanitizedCopy(folder, pass);
// The runtimes need fixed ranges of addresses, into which newer kernels may place something else at random.
const command = ["--addr-no-randomize", join(bin, "node"), "scripts/test.js", ...args, ...files];
const { status } = spawnSync("setarch", command, {
  cwd: project,
  env: { ...process.env, PATH: `${bin}:${process.env.PATH}` },
  stdio: "inherit",
});

const found = readdirSync(reports);
for (const file of found) console.error(readFileSync(join(reports, file), "utf8").replaceAll(`${project}/`, ""));
console.error(`Reports from the ${name} sanitizer: ${found.length}`);
process.exitCode = found.length > 0 ? 1 : (status ?? 1);
