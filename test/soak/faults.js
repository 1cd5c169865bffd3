// What goes wrong. A fault is counted only on evidence that it took effect.
import assert from "node:assert/strict";
import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { eventually, local } from "../support/index.js";
import { enginesOf } from "../support/wireguard.js";
import { awaitRecovery } from "./traffic.js";

/** `pid` and all below it. */
function family(pid) {
  try {
    const children = readdirSync(`/proc/${pid}/task`).flatMap(
      (task) => readFileSync(`/proc/${pid}/task/${task}/children`, "utf8").match(/\d+/g) ?? [],
    );
    return [pid, ...children.map(Number).flatMap(family)];
  } catch {
    return [pid];
  }
}

function signalAll(pids, signal) {
  for (const pid of pids) {
    try {
      process.kill(pid, signal);
    } catch (error) {
      if (error.code !== "ESRCH") throw error;
    }
  }
}

async function kill(server, random) {
  await server.program.kill();
  await sleep(random(1500));
  server.program = await server.start();
}

async function freeze(server, random, longestMs) {
  const pids = family(server.program.pid);
  signalAll(pids, "SIGSTOP");
  try {
    await server.program.freeze();
    await sleep(500 + random(longestMs));
  } finally {
    signalAll(pids, "SIGCONT");
  }
}

/** Those of the upstream and of the listener. The listener's flows must go on. */
async function killEngines({ program }) {
  const engines = await eventually(() => enginesOf(program).length > 1 && enginesOf(program), "two engines");
  signalAll(engines, "SIGKILL");
  await eventually(() => !enginesOf(program).some((pid) => engines.includes(pid)), "the engines to end");
}

const limitDescriptors = ({ pid }, soft) => local.must(["prlimit", `--pid=${pid}`, `--nofile=${soft}:`]);

/** Leaves the gateway `spare` descriptors while `meanwhile` runs. New flows may be refused, and open ones must go on. */
export function starve(soak, spare, meanwhile) {
  const { gateway, ledger, shortages, transports } = soak;
  const { program } = gateway;
  const complaints = () => program.lines("too many open files").length;
  return shortages.during(async () => {
    const [, usual] = /open files\s+(\d+)/.exec(readFileSync(`/proc/${program.pid}/limits`, "utf8"));
    const before = complaints();
    await limitDescriptors(program, program.descriptors() + spare);
    await meanwhile();
    await program.waitUntil(() => complaints() > before || void program.signal("SIGHUP"), "word of the shortage");
    await limitDescriptors(program, usual);
    ledger.count("shortages of descriptors");
    // A reload during the shortage has lowered the limit on connections to match.
    await gateway.reload();
    await awaitRecovery(soak, transports);
  });
}

/** First a few descriptors, for which flows compete as others end, and then none at all. */
function starveFully(soak, random) {
  return starve(soak, random(10), async () => {
    await sleep(1000);
    await limitDescriptors(soak.gateway.program, 3);
    await sleep(random(1000));
  });
}

/** One in twenty, both ways on the outside link. That is no excuse for losing a flow. */
async function dropPackets({ lab, ledger }, random) {
  const hosts = [
    [lab.gateway, "wan0"],
    [lab.origin, "eth0"],
  ];
  for (const [host, device] of hosts) {
    const rule = `iifname "${device}" meta l4proto { tcp, udp } numgen random mod 20 0 counter drop`;
    const input = `table inet loss {\n chain arriving {\n type filter hook prerouting priority -400\n ${rule}\n }\n}\n`;
    await host.must(["nft", "-f", "-"], { input });
  }
  await sleep(1000 + random(2000));
  for (const [host] of hosts) {
    const [, dropped] = /packets (\d+)/.exec(await host.must(["nft", "list table inet loss"]));
    await host.must(["nft", "delete table inet loss"]);
    ledger.count("packets dropped", Number(dropped));
  }
}

async function fillState({ gateway, ledger }, random) {
  const filler = join(gateway.state, "filler");
  assert.throws(() => writeFileSync(filler, Buffer.alloc(8 << 20)), { code: "ENOSPC" });
  await sleep(2000 + random(3000));
  if (gateway.program.lines(/ENOSPC|no space/i).length > 0) ledger.count("full state folders");
  for (const path of [filler, gateway.accessLog]) rmSync(path, { force: true });
}

/** Runs every fault, side by side, until `isOver()`. A freeze lasts up to `longestFreezeMs`. */
export function runFaults(soak, isOver, longestFreezeMs) {
  const { gateway, ledger, servers, transports } = soak;
  async function repeat(calmMs, fault) {
    const random = soak.newRandom();
    for (let round = random(2); ; round++) {
      const until = performance.now() + calmMs(random);
      await eventually(() => isOver() || performance.now() >= until, "the next fault", Infinity);
      if (isOver()) return;
      await fault(random, round);
    }
  }
  const about = (ms) => (random) => ms / 2 + random(ms);

  const outages = servers.map((server) => {
    const faults = [
      [`kills of ${server.name}`, kill],
      [`freezes of ${server.name}`, freeze],
    ];
    if (server.hasEngines) faults.push(["kills of the gateway's own wireguard-go", () => killEngines(gateway)]);
    for (const [name] of faults) ledger.expect(name);
    return repeat(about(2.5 * longestFreezeMs), (random, round) =>
      server.outages.during(async () => {
        const [name, fault] = faults[round % faults.length];
        if (server.program.status !== undefined) throw new Error(`${server.name} ended by itself: ${server.program}`);
        await fault(server, random, longestFreezeMs);
        ledger.count(name);
        await awaitRecovery(soak, server.transports);
      }),
    );
  });

  for (const what of [
    "flows cut with their upstream",
    "shortages of descriptors",
    "packets dropped",
    "full state folders",
    "reloads",
  ])
    ledger.expect(what);
  const reloads = () => gateway.program.lines("reloaded: ").length;
  let seen = reloads();
  function hangUp(random) {
    const now = reloads();
    ledger.count("reloads", now - seen);
    seen = now;
    if (random(2)) gateway.replace(transports[random(transports.length)]);
    gateway.program.signal("SIGHUP");
  }

  return Promise.all([
    ...outages,
    repeat(about(15_000), (random) => starveFully(soak, random)),
    repeat(about(6000), (random) => dropPackets(soak, random)),
    repeat(about(6000), (random) => fillState(soak, random)),
    repeat(() => 1000, hangUp),
  ]);
}
