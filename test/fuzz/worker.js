// Fuzzes one target. The input in hand is in a file, so that run.js can save it if this process hangs or dies.
import { openSync, writevSync } from "node:fs";
import { Coverage } from "./coverage.js";
import { mutate, pick, randomFrom, seedsOf, stretch } from "./mutate.js";

/** Reading the coverage costs as much as hundreds of inputs, so it is done only so often. */
const BATCH_MS = 100;
const STRETCHED_BYTES = 60_000;
const SLOW_MS = 300;

const { name, group, seconds, seed, folder, inHand } = JSON.parse(process.argv[2]);
const coverage = new Coverage();
const target = (await import(`./targets/${group}.js`))[name];
const corpus = seedsOf(target);
const random = randomFrom(seed);
const [file, progress] = [openSync(inHand, "r+"), new Uint32Array(2)];
const findings = new Set();
let runs = 0;

function report(kind, problem, input) {
  if (!findings.has(kind)) process.send({ problem, input });
  findings.add(kind);
}

async function attempt(input) {
  progress.set([progress[0] + 1, input.length]);
  writevSync(file, [progress, input], 0);
  try {
    await target.check(input, folder);
  } catch (error) {
    const place = /^ +at .*file:.*/m.exec(error.stack)?.[0];
    report(place, `${error.message.slice(0, 600)}\n${place}`, input);
  }
}

/** Halves `inputs`, which have just run, until it finds those that reached new code. */
async function sift(inputs) {
  const keep = coverage.takeNew();
  if (!keep) return;
  if (inputs.length === 1) {
    keep();
    corpus.push(inputs[0]);
    return;
  }
  for (const half of [inputs.slice(0, inputs.length >> 1), inputs.slice(inputs.length >> 1)]) {
    for (const input of half) await attempt(input);
    await sift(half);
  }
}

async function cpuMsOf(input) {
  const before = process.cpuUsage();
  await attempt(input);
  return process.cpuUsage(before).user / 1000;
}

for (const input of corpus) await attempt(input);
coverage.takeNew()?.();
for (const end = performance.now() + 1000 * seconds; performance.now() < end; ) {
  const batch = [];
  // Early batches are small, since most of their inputs are worth keeping.
  for (const due = performance.now() + BATCH_MS; performance.now() < due && batch.length <= runs; ) {
    batch.push(mutate(corpus, random, target.isJson));
    await attempt(batch.at(-1));
  }
  runs += batch.length;
  await sift(batch);
  if (target.isJson || findings.has("slow")) continue;
  const long = stretch(pick(corpus, random), STRETCHED_BYTES, random);
  if ((await cpuMsOf(long)) > SLOW_MS && (await cpuMsOf(long)) > SLOW_MS) report("slow", `over ${SLOW_MS} ms`, long);
  coverage.takeNew()?.();
}
const lines = target.files
  .split(" ")
  .flatMap((path) => coverage.linesOf(`${path}.js`).map((line) => ({ path, ...line })));
process.send({ runs, kept: corpus.length, lines }, () => process.exit());
