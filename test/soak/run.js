// npm run soak -- [--seconds N] [--seed N] [--log FILE]
import "../support/sandbox.js";
import { parseArgs } from "node:util";
import { VERDICTS } from "./ledger.js";
import { needsSoak, runSoak } from "./soak.js";

const MOST_SECONDS = 1200;
/** In a shorter run, a leak is lost in the noise. */
const SECONDS_FOR_MEMORY = 300;

const { values } = parseArgs({
  options: {
    seconds: { type: "string", default: String(MOST_SECONDS) },
    seed: { type: "string", default: String(Date.now() % 1e6) },
    log: { type: "string" },
  },
});
const [seconds, seed] = [Number(values.seconds), Number(values.seed)];
if (!(seconds > 0 && seconds <= MOST_SECONDS) || !Number.isInteger(seed) || needsSoak.skip) {
  console.error(needsSoak.skip ?? `expected --seconds up to ${MOST_SECONDS}, and a whole number after --seed`);
  process.exit(2);
}

// All that the soak started ends with its namespaces.
setTimeout(() => {
  console.log(`FAILED: the soak had not ended after ${MOST_SECONDS} s`);
  process.exit(1);
}, 1000 * MOST_SECONDS);

console.log(`soaking for about ${seconds} s with seed ${seed}`);
const tell = (news) => console.log(`${new Date().toISOString().slice(11, 23)} ${news}`);
const judgesMemory = seconds >= SECONDS_FOR_MEMORY;
const ledger = await runSoak({ seconds, seed, judgesMemory, tell, log: values.log });
const { figures, leftOut } = ledger;

for (const [what, count] of [...ledger.counts].sort())
  console.log(`${count.toLocaleString("en").padStart(15)}  ${what}`);
for (const { name, skip } of leftOut) console.log(`left out: ${name}, which ${skip}`);
for (const [verdict, claim] of Object.entries(VERDICTS)) {
  const failed = ledger.failed.get(verdict);
  if (verdict === "memory" && !judgesMemory) console.log(`not judged in under ${SECONDS_FOR_MEMORY} s: ${claim}`);
  else if (failed) console.log(`FAILED ${failed.findings} times: ${claim}`);
  else if (ledger.brokeOff) console.log(`not judged: ${claim}`);
  else console.log(`ok: ${claim}${figures[verdict] ? ` (${figures[verdict]})` : ""}`);
}
process.exit(ledger.failed.size > 0 ? 1 : 0);
