// The course of a soak: traffic, a rest that gives the figures to return to, traffic under every fault, and a rest.
import { appendFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { randomFrom } from "../fuzz/mutate.js";
import { createLab, eventually, firewalls, local, needs, withOwner } from "../support/index.js";
import { needsWireGuard } from "../support/wireguard.js";
import { runFaults, starve } from "./faults.js";
import { Gateway } from "./gateway.js";
import { Ledger, Outages } from "./ledger.js";
import { startSite } from "./site.js";
import { runTraffic } from "./traffic.js";
import { startUpstreams } from "./upstreams.js";
import { waysIn } from "./ways-in.js";

export const needsSoak = {
  ...firewalls.nft.needs,
  ...needs("prlimit", "util-linux"),
  ...needs("openssl"),
  ...needsWireGuard,
};

const MIB = 1 << 20;
/** Compiled code and the bounded tables grow for a while, and the allocator keeps some of what was freed. */
const ALLOWED_GROWTH = { holds: 8 * MIB, resident: 48 * MIB };
/** How long a stage goes on past its time, while something that it must show has yet to happen. */
const OVERTIME_MS = 150_000;

async function setUp(owner, ledger, seed) {
  // The clients' sockets are opened by this process, so its own namespace is the LAN.
  const lab = await createLab(owner, Object.assign(Object.create(local), { pid: process.pid }));
  let streams = 0;
  const newRandom = () => randomFrom(1000 * seed + ++streams);
  const soak = { lab, ledger, newRandom, flows: new Map(), shortages: new Outages(), ways: waysIn(lab) };
  Object.assign(soak, await startUpstreams(owner, lab));
  ledger.leftOut = soak.leftOut;
  await startSite(owner, soak);
  soak.gateway = new Gateway(lab, soak.transports);
  await soak.gateway.start(owner);
  return soak;
}

/** Runs `work(isOver)` until the time `end`, and then brings the gateway to rest. */
async function stage(soak, end, work) {
  const { ledger, gateway } = soak;
  const limit = Math.max(end, performance.now()) + OVERTIME_MS;
  let hasEnded = false;
  const isOver = () => {
    const now = performance.now();
    const hasShownAll = now >= end && (ledger.missing.length === 0 || ledger.failed.size > 0);
    hasEnded ||= hasShownAll || now >= limit || gateway.program.status !== undefined;
    return hasEnded;
  };
  try {
    await work(isOver);
  } finally {
    hasEnded = true;
  }
  // A stage that has found a fault does not wait for the rest to happen.
  const missing = performance.now() >= limit ? ledger.missing : [];
  for (const what of missing) ledger.fail("idle", `there were no ${what.replace(/^(TCP|UDP)/, "$1 flows")}`);
  ledger.tell("rest");
  await gateway.rest().catch((error) => ledger.fail("descriptors", error.message));
}

async function judgeDescriptors({ gateway, ledger }, before) {
  const surplus = () => {
    const now = gateway.descriptors();
    for (const kind of before) if (now.includes(kind)) now.splice(now.indexOf(kind), 1);
    return now;
  };
  await eventually(() => surplus().length === 0).catch(() =>
    ledger.fail("descriptors", `left over: ${surplus().join(", ")}`),
  );
  ledger.figures.descriptors = `${before.length} before, ${gateway.program.descriptors()} after`;
}

async function judgeMemory({ gateway, ledger }, before) {
  let after;
  const hasReturned = async () => {
    after = await gateway.memory();
    return Object.entries(ALLOWED_GROWTH).every(([kind, bytes]) => after[kind] <= before[kind] + bytes);
  };
  const change = (kind) => `${(before[kind] / MIB).toFixed(1)} MiB before, ${(after[kind] / MIB).toFixed(1)} after`;
  const figures = () => `in JavaScript ${change("holds")}; resident ${change("resident")}`;
  await eventually(hasReturned, "memory", 20_000).catch(() => ledger.fail("memory", figures()));
  ledger.figures.memory = figures();
}

async function runStages(soak, { began, seconds, judgesMemory }) {
  const { gateway, ledger } = soak;
  const at = (second) => began + 1000 * second;

  ledger.tell("traffic");
  await stage(soak, at(seconds / 10), async (isOver) => {
    let traffic;
    // The first shortage meets a gateway that has yet to load the code for most of these clients.
    await starve(soak, 1 + soak.newRandom()(8), () => {
      traffic = runTraffic(soak, isOver);
      return sleep(1000);
    });
    await traffic;
  });
  const descriptors = gateway.descriptors();
  const memory = judgesMemory && (await gateway.memory());

  ledger.tell("traffic and faults");
  await gateway.reload();
  const longestFreezeMs = Math.min(20_000, Math.max(3000, 50 * seconds));
  await stage(soak, at(seconds - Math.min(seconds / 5, 90)), (isOver) =>
    Promise.all([runTraffic(soak, isOver), runFaults(soak, isOver, longestFreezeMs)]),
  );
  await judgeDescriptors(soak, descriptors);
  if (judgesMemory) await judgeMemory(soak, memory);
}

/** Takes about `seconds`, adds the gateway's log to the file `log`, and gives the `Ledger`. */
export async function runSoak({ seconds, seed, judgesMemory, tell, log }) {
  const [began, ledger] = [performance.now(), new Ledger(tell)];
  // The owner's end checks each Turnout, the far ends too, for an exit or a stack trace.
  await withOwner(async (owner) => {
    const soak = await setUp(owner, ledger, seed);
    const { program } = soak.gateway;
    let isJudging = true;
    program.exited.then(() => isJudging && ledger.breakOff(new Error(`the gateway ended: ${program}`)));
    if (log) program.child.stderr.on("data", (text) => appendFileSync(log, text));
    await runStages(soak, { began, seconds, judgesMemory }).catch((error) => ledger.breakOff(error));
    isJudging = false;
  }).catch((error) => ledger.breakOff(error));
  return ledger;
}
