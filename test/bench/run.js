// `npm run bench`: races Turnout against its peers and prints the tables of docs/performance.md, which has the method.
import { cpus, release } from "node:os";
import { local, needs, needsSandbox, withOwner } from "../support/index.js";
import { CAPTURE } from "./capture.js";
import { CONTENDERS } from "./contenders.js";
import { Entrant } from "./entrant.js";
import { FAILOVER } from "./failover/scenarios.js";
import { LISTS } from "./lists.js";
import { MEMORY } from "./memory.js";
import { help, readOptions, UsageError } from "./options.js";
import { RACE } from "./race.js";
import { formatNumber, formatSection } from "./report.js";
import { THREADS } from "./threads.js";
import { TRANSPORTS } from "./transports/rows.js";

const SECTIONS = [
  { name: "race", title: "Speed", rows: RACE, ratios: true },
  { name: "threads", title: "Threads", rows: THREADS, ratios: false },
  { name: "memory", title: "Idle and at rest", rows: MEMORY, ratios: false },
  { name: "transports", title: "Transports", rows: TRANSPORTS, ratios: true },
  { name: "capture", title: "TUN and UDP", rows: CAPTURE, ratios: true },
  { name: "lists", title: "Lists", rows: LISTS, ratios: false },
  { name: "failover", title: "Bad upstreams", rows: FAILOVER, ratios: false },
];
const TOOLS = { ...needs("nft", "nftables"), ...needs("curl"), ...needsSandbox };

/** The chosen contenders, or else the installed ones, each with its `release`. */
async function findContenders(chosen) {
  const found = [];
  for (const contender of CONTENDERS.filter(({ name }) => chosen?.includes(name) ?? true)) {
    const release = /\d+(\.\d+)+/.exec((await local.run(contender.version)).stdout)?.[0];
    const missing = `"${contender.version.join(" ")}" does not run`;
    if (release) found.push({ ...contender, release });
    else if (chosen || contender.name === "turnout") throw new UsageError(missing);
    else console.error(`${contender.name} is left out: ${missing}`);
  }
  return found;
}

function describeRun(contenders, { cores, rounds, seconds, idle, turnoutArgs, nodeOptions, wrap }) {
  const versions = contenders.map((contender) => `${contender.title} ${contender.release}`);
  const unusual = [...wrap, ...nodeOptions, ...turnoutArgs];
  return [
    `${cpus()[0].model}, ${cpus().length} cores; Linux ${release()}; Node ${process.versions.node}.`,
    `${versions.join(", ")}.`,
    `Rounds: ${rounds} of ${seconds} s. Idle connections: ${formatNumber(idle)}.`,
    ...(cores.load === cores.proxy ? ["**The proxy and the load shared one core.**"] : []),
    ...(unusual.length > 0 ? [`**Turnout ran with \`${unusual.join(" ")}\`.**`] : []),
  ].join("\n");
}

async function runSection(section, contenders, options) {
  const results = [];
  for (const row of section.rows) {
    if (options.only && !options.only.includes(row.name) && !options.only.includes(section.name)) continue;
    const able = row.field?.(contenders) ?? contenders.filter(({ has }) => !row.needs || has.includes(row.needs));
    if (row.skip) console.error(`${row.name} is left out: it ${row.skip}`);
    if (row.skip || able.length === 0) continue;
    const entrants = able.map((contender) => new Entrant(row, contender));
    await withOwner((owner) => row.run(owner, entrants, options));
    if (entrants.some(({ fault }) => fault !== undefined)) process.exitCode = 1;
    results.push({ row, entrants });
  }
  return results.length > 0 ? [formatSection(section, results)] : [];
}

async function main(args) {
  if (args.includes("--help") || args.includes("-h")) return help(SECTIONS, CONTENDERS);
  const options = readOptions(args, SECTIONS, CONTENDERS);
  if (TOOLS.skip) throw new UsageError(TOOLS.skip);
  const contenders = await findContenders(options.contenders);
  const parts = [describeRun(contenders, options)];
  for (const section of SECTIONS) parts.push(...(await runSection(section, contenders, options)));
  return parts.join("\n\n");
}

try {
  console.log(await main(process.argv.slice(2)));
} catch (error) {
  if (!(error instanceof UsageError)) throw error;
  console.error(`bench: ${error.message} (see npm run bench -- --help)`);
  process.exitCode = 2;
}
