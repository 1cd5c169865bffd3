// The rows on speed. See report.js for what a row and its measures are.
import { setTimeout as sleep } from "node:timers/promises";
import { tempFile } from "../support/index.js";
import { redirectTo, withStatistics } from "./gateway.js";
import { domainOf, linesOf } from "./list-entries.js";
import { interleave, prepare, toSample } from "./stage.js";

const AT_ONCE = 64;
const ORIGIN_PORT = 7;
const RULES = 100_000;
const GIB = 2 ** 30;

/** A row that runs `workload` flat out. Its samples have `rate`, in `unit`s a second, and `cpu` seconds for each. */
function speedRow({ workload: [workload, settings], unit = 1, setup = () => ({}), ...row }) {
  const run = async (owner, entrants, options) => {
    const { lab, gateway, load, start } = await prepare(owner, row, options);
    await load.call("listenAsOrigin", ORIGIN_PORT);
    const asked = { origin: { host: lab.client.ip4, port: ORIGIN_PORT }, ...setup(owner, options) };
    const proxies = new Map();
    const trial = async (entrant, seconds) => {
      const proxy = proxies.get(entrant);
      await redirectTo(gateway, proxy);
      await load.call("start", workload, settings);
      // For windows and buffers to grow, and for flows that last to settle on their threads.
      await sleep(600 * options.seconds);
      const measured = await load.call("measure", seconds, { pid: proxy.pid, cores: options.cores });
      await load.call("stop");
      return toSample(measured, unit);
    };
    for (const entrant of entrants) {
      await entrant.attempt(async () => {
        proxies.set(entrant, await start(owner, entrant.contender, { ...asked, ...withStatistics() }));
        await trial(entrant, 2 * options.seconds);
      });
    }
    await interleave(options.rounds, entrants, (entrant) => trial(entrant, options.seconds));
  };
  return { needs: "socks", ...row, run };
}

const ofTheBetter = (ratio) => ({ peers: ["redsocks", "moproxy"], ratio });
const perSecond = (target) => ({ label: "a second", of: ({ rate }) => rate, more: true, paced: true, target });
const cpuEach = { label: "CPU µs each", of: ({ cpu }) => cpu * 1e6 };
const cpuPerGib = (target) => ({ label: "CPU ms per GiB", of: ({ cpu }) => cpu * 1000, target });
const slowest = (target) => ({ label: "99th percentile, ms", of: ({ p99Ms }) => p99Ms, target });

const bulkRow = (name, title, upload) =>
  speedRow({
    name,
    title,
    needs: undefined,
    workload: ["bulk", { connections: 4, upload }],
    unit: GIB,
    measures: [
      { ...perSecond(ofTheBetter(1)), label: "GiB a second" },
      cpuPerGib([ofTheBetter(2), { peer: "haproxy", ratio: 1 }]),
    ],
  });

const connectRow = (name, title, tls, setup) =>
  speedRow({
    name,
    title,
    setup,
    workload: ["newConnections", { connections: AT_ONCE, tls }],
    measures: [perSecond(ofTheBetter(1.2)), cpuEach],
  });

function manyRules(owner, { seconds }) {
  const lines = linesOf(Math.round(RULES * Math.min(seconds, 1)), (index) => `dst domain ${domainOf(index)} reject`);
  return { policy: tempFile(owner, "rules", lines) };
}

export const RACE = [
  bulkRow("download", "Bulk download", false),
  bulkRow("upload", "Bulk upload", true),
  speedRow({
    name: "round-trips",
    title: "200-byte round trips",
    workload: ["roundTrips", { connections: AT_ONCE }],
    measures: [perSecond(ofTheBetter(1.1)), cpuEach, { ...slowest(), paced: true }],
  }),
  speedRow({
    name: "beside-bulk",
    title: "Round trips beside a download",
    workload: ["roundTripsBesideBulk", { connections: 4 }],
    measures: [
      slowest(ofTheBetter(1)),
      { label: "its GiB a second", of: ({ bulkRate }) => bulkRate / GIB, more: true },
    ],
  }),
  connectRow("connect", "New connections", false),
  connectRow("connect-tls", "The same with a hello and 100,000 rules", true, manyRules),
];
