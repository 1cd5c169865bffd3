// The rows on speed and memory. See report.js for what a row and its measures are.
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { createLab, eventually, formatAddress, freePort, withOwner } from "../support/index.js";
import { onCore, redirectTo, startProxy, tuneForLoad } from "./gateway.js";
import { startRemote } from "./remote.js";
import { residentBytes } from "./usage.js";

const UPSTREAM_PORTS = [1080, 1081];
const AT_ONCE = 64;
const MOST_MEMORY_ROUNDS = 3;
/** A core that was idle for less than this share of the time had nothing to spare. */
const SATURATED_BELOW = 0.05;
/** The share of the two cores that other work may take. */
const MOST_DISTURBANCE = 0.1;
const [KIB, MIB, GIB] = [2 ** 10, 2 ** 20, 2 ** 30];

/** A new lab, with the load on its client host. `start` runs a contender there. */
export async function prepare(owner, row, options) {
  const lab = await createLab(owner);
  await tuneForLoad(lab);
  const load = await startRemote(
    owner,
    lab.client,
    join(import.meta.dirname, "load/main.js"),
    onCore(options.cores.load),
  );
  await load.call("listen", UPSTREAM_PORTS);
  const upstreams = UPSTREAM_PORTS.map((port) => ({ host: lab.client.ip4, port }));
  const start = (user, contender, setup) =>
    startProxy(user, lab.gateway, contender, { row, options, upstreams, ...setup });
  return { lab, gateway: lab.gateway, load, start, upstreams };
}

/** Each round starts with the next contender, so that none always follows the same one. */
export async function interleave(rounds, entrants, trial) {
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < entrants.length; turn++) {
      const entrant = entrants[(round + turn) % entrants.length];
      await entrant.record(() => trial(entrant));
    }
  }
}

/** A row that runs `workload` flat out. Its samples have `rate`, in `unit`s a second, and `cpu` seconds for each. */
function speedRow({ workload: [workload, settings], unit = 1, ...row }) {
  const run = async (owner, entrants, options) => {
    const { gateway, load, start } = await prepare(owner, row, options);
    const proxies = new Map();
    const trial = async (entrant, seconds) => {
      const proxy = proxies.get(entrant);
      await redirectTo(gateway, proxy);
      await load.call("start", workload, settings);
      // For windows and buffers to grow.
      await sleep(200 * options.seconds);
      const measured = await load.call("measure", seconds, { pid: proxy.pid, cores: options.cores });
      await load.call("stop");
      return toSample(measured, unit);
    };
    for (const entrant of entrants) {
      await entrant.attempt(async () => {
        proxies.set(entrant, await start(owner, entrant.contender));
        await trial(entrant, 2 * options.seconds);
      });
    }
    await interleave(options.rounds, entrants, (entrant) => trial(entrant, options.seconds));
  };
  return { ...row, run };
}

export function toSample({ done, seconds, proxyCpu, loadCpu, proxyIdle, loadIdle, ...figures }, unit) {
  const others = 1 - (proxyCpu + loadCpu + proxyIdle + loadIdle) / (2 * seconds);
  return {
    ...figures,
    rate: done / unit / seconds,
    cpu: proxyCpu / (done / unit),
    busy: { proxy: proxyCpu / seconds, load: loadCpu / seconds, others: Math.max(others, 0) },
    loadBound: loadIdle / seconds < SATURATED_BELOW && loadCpu > proxyCpu,
    disturbed: others > MOST_DISTURBANCE,
  };
}

/** A row that starts the proxy afresh for each round, and lets it carry a little of each kind of traffic first. */
function memoryRow({ setup, weigh, ...row }) {
  const run = async (owner, entrants, options) => {
    const { gateway, load, start } = await prepare(owner, row, options);
    const trial = ({ contender }) =>
      withOwner(async (round) => {
        const asked = setup(options);
        const proxy = await start(round, contender, asked);
        await redirectTo(gateway, proxy);
        for (const tls of [false, true]) {
          await load.call("start", "newConnections", { connections: 1, tls, most: 10 }, 10);
          await load.call("stop");
        }
        if (asked.stats) await eventually(() => gateway.must(["curl", "--fail", `http://${asked.stats}/metrics`]));
        const settled = () => sleep(1000 * options.seconds).then(() => residentBytes(proxy.pid));
        return weigh(settled, load, options);
      });
    await interleave(Math.min(options.rounds, MOST_MEMORY_ROUNDS), entrants, trial);
  };
  return { ...row, run };
}

const against = (peer, ratio) => ({ peer, ratio });
const perSecond = (target) => ({ label: "a second", of: ({ rate }) => rate, more: true, paced: true, target });
const cpuEach = { label: "CPU µs each", of: ({ cpu }) => cpu * 1e6 };

const bulkRow = (name, title, upload) =>
  speedRow({
    name,
    title,
    workload: ["bulk", { connections: 4, upload }],
    unit: GIB,
    measures: [
      { ...perSecond(against("redsocks", 1)), label: "GiB a second" },
      { label: "CPU ms per GiB", of: ({ cpu }) => cpu * 1000, target: against("redsocks", 1.5) },
    ],
  });

const connectRow = (name, title, tls) =>
  speedRow({
    name,
    title,
    workload: ["newConnections", { connections: AT_ONCE, tls }],
    measures: [perSecond(against("redsocks", 1)), cpuEach],
  });

const restRow = ({ mostMib, ...row }) =>
  memoryRow({
    ...row,
    weigh: async (settled) => ({ bytes: await settled() }),
    measures: [{ label: "MiB", of: ({ bytes }) => bytes / MIB, target: { most: mostMib } }],
  });

export const RACE = [
  bulkRow("download", "Bulk download", false),
  bulkRow("upload", "Bulk upload", true),
  speedRow({
    name: "round-trips",
    title: "200-byte round trips",
    workload: ["roundTrips", { connections: AT_ONCE }],
    measures: [
      perSecond(against("redsocks", 1)),
      cpuEach,
      { label: "99th percentile, ms", of: ({ p99Ms }) => p99Ms, paced: true },
    ],
  }),
  connectRow("connect", "New connections", false),
  connectRow("connect-tls", "New connections with a TLS hello", true),
  memoryRow({
    name: "idle",
    title: "Idle connections",
    setup: ({ idle }) => ({ connections: idle }),
    async weigh(settled, load, { idle }) {
      const before = await settled();
      await load.call("start", "idle", { connections: idle, atOnce: AT_ONCE }, idle);
      const after = await settled();
      await load.call("stop");
      return { bytes: (after - before) / idle };
    },
    measures: [{ label: "KiB each", of: ({ bytes }) => bytes / KIB, target: { most: 4 } }],
  }),
  restRow({ name: "rest", title: "At rest", setup: () => ({}), mostMib: 60 }),
  restRow({
    name: "rest-stats",
    title: "At rest, statistics on",
    needs: "stats",
    setup: () => ({ stats: formatAddress("127.0.0.1", freePort()) }),
    mostMib: 80,
  }),
];
