// npm run fuzz -- [TARGET]... [--seconds N] [--seed N] [--missed] [--replay FILE]
// Each target gets N seconds. --missed lists the lines that never ran whole. The target "native" is the addon's C.
import { fork } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { fuzzNative } from "./native.js";
import { TARGETS } from "./targets.js";

const HANG_MS = 60_000;
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    seconds: { type: "string", default: "10" },
    seed: { type: "string", default: String(Date.now() % 1e9) },
    missed: { type: "boolean" },
    replay: { type: "string" },
  },
});
const [seconds, seed] = [Number(values.seconds), Number(values.seed)];
const known = [...Object.keys(TARGETS), "native"];
const names = positionals.length > 0 ? positionals : known;
if (!names.every((name) => known.includes(name)) || !(seconds > 0) || !Number.isInteger(seed)) {
  console.error(`expected numbers after --seconds and --seed, and targets from: ${known.join(" ")}`);
  process.exit(2);
}

const folder = mkdtempSync(join(tmpdir(), "turnout-fuzz-"));
let findings = 0;

function save(name, problem, input) {
  const path = join(folder, `${name}-${++findings}`);
  writeFileSync(path, input);
  console.log(`FINDING in ${name}: ${problem}\n  npm run fuzz -- ${name} --replay ${path}`);
}

function summarise(name, { runs, kept, lines }) {
  const missed = lines.filter(({ ran }) => !ran);
  console.log(`${name}: ${runs} inputs, ${kept} kept, ${lines.length - missed.length} of ${lines.length} lines`);
  if (values.missed) for (const { path, text } of missed) console.log(`  ${path}: ${text}`);
}

async function fuzz(name) {
  const inHand = join(folder, "in-hand");
  writeFileSync(inHand, Buffer.alloc(8));
  const progress = () => new Uint32Array(Uint8Array.from(readFileSync(inHand).subarray(0, 8)).buffer);
  const job = JSON.stringify({ name, group: TARGETS[name].group, seconds, seed, folder, inHand });
  const worker = fork(join(import.meta.dirname, "worker.js"), [job], {
    execArgv: ["--max-old-space-size=512"],
    serialization: "advanced",
  });
  let last;
  const watchdog = setInterval(() => {
    const [count] = progress();
    if (count === last) worker.kill("SIGKILL");
    last = count;
  }, HANG_MS);
  worker.on("message", (news) => (news.problem ? save(name, news.problem, news.input) : summarise(name, news)));
  const status = await new Promise((resolve) => worker.on("close", resolve));
  clearInterval(watchdog);
  if (status !== 0) save(name, "it hung or died", readFileSync(inHand).subarray(8, 8 + progress()[1]));
}

console.log(`seed ${seed}`);
for (const name of names) {
  if (name === "native") {
    const { status, stdout, stderr } = fuzzNative(folder, seed, Math.ceil(seconds * 100_000));
    console.log(`${status === 0 ? "" : "FINDING in "}native: ${stdout.trim()}${stderr}`);
    if (status !== 0) findings++;
  } else if (values.replay) await TARGETS[name].check(readFileSync(values.replay), folder);
  else await fuzz(name);
}
if (findings === 0) rmSync(folder, { recursive: true });
process.exitCode = findings === 0 ? 0 : 1;
