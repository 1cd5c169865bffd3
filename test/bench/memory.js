// The rows on what a gateway takes while it does little.
import { setTimeout as sleep } from "node:timers/promises";
import { eventually, withOwner } from "../support/index.js";
import { redirectTo, withStatistics } from "./gateway.js";
import { interleave, prepare } from "./stage.js";
import { cpuSeconds, residentBytes } from "./usage.js";

const MOST_ROUNDS = 3;
/** A whole round of probes. */
const REST_SECONDS = 30;
const TIDY_SECONDS = 20;
const [KIB, MIB] = [2 ** 10, 2 ** 20];

/** A row that starts the proxy afresh for each round, and lets it carry a little of each kind of traffic first. */
function memoryRow({ setup, weigh, rounds = MOST_ROUNDS, ...row }) {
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
        const scrape = () => gateway.must(["curl", "--fail", `http://${asked.stats}/metrics`]);
        if (asked.stats && contender.has.includes("stats")) await eventually(scrape);
        const settled = () => sleep(1000 * options.seconds).then(() => residentBytes(proxy.pid));
        return weigh({ settled, load, proxy }, options);
      });
    await interleave(Math.min(options.rounds, rounds), entrants, trial);
  };
  return { needs: "socks", ...row, run };
}

const residentMib = (most) => ({ label: "MiB", of: ({ bytes }) => bytes / MIB, target: { most } });

const restRow = ({ mostMib, ...row }) =>
  memoryRow({
    ...row,
    weigh: async ({ settled, proxy }) => ({ bytes: await settled(), startMs: proxy.startMs }),
    measures: [
      residentMib(mostMib),
      { label: "ms until it listens", of: ({ startMs }) => startMs, target: { most: 300 } },
    ],
  });

const longRestRow = ({ mostMib, ...row }) =>
  memoryRow({
    ...row,
    rounds: 1,
    async weigh({ proxy }, { seconds }) {
      // V8 tidies its heap once, some seconds after the last work.
      await sleep(1000 * TIDY_SECONDS * seconds);
      const before = cpuSeconds(proxy.pid);
      await sleep(1000 * REST_SECONDS * seconds);
      return { bytes: residentBytes(proxy.pid), share: (cpuSeconds(proxy.pid) - before) / (REST_SECONDS * seconds) };
    },
    measures: [
      residentMib(mostMib),
      { label: "CPU, thousandths of a core", of: ({ share }) => 1000 * share, target: { under: 1 } },
    ],
  });

const idleRow = (name, title, share) =>
  memoryRow({
    name,
    title,
    setup: ({ idle }) => ({ connections: idle, ...withStatistics() }),
    async weigh({ settled, load }, { idle }) {
      const connections = Math.ceil(idle * share);
      const before = await settled();
      await load.call("start", "idle", { connections, atOnce: 64 }, connections);
      const after = await settled();
      await load.call("stop");
      return { bytes: (after - before) / connections };
    },
    measures: [{ label: "KiB each", of: ({ bytes }) => bytes / KIB, target: { most: 3 } }],
  });

export const MEMORY = [
  idleRow("idle", "Idle connections", 1),
  idleRow("idle-half", "Half as many", 1 / 2),
  restRow({ name: "rest-stats", title: "Just started", needs: "stats", setup: withStatistics, mostMib: 80 }),
  restRow({ name: "rest", title: "Just started, statistics off", setup: () => ({}), mostMib: 55 }),
  longRestRow({ name: "long-rest-stats", title: "At rest", needs: "stats", setup: withStatistics, mostMib: 80 }),
  longRestRow({ name: "long-rest", title: "At rest, statistics off", setup: () => ({}), mostMib: 55 }),
];
