// The rows on bad upstreams. See ../report.js for what a row and its measures are.
import { monitorEventLoopDelay } from "node:perf_hooks";
import { withOwner } from "../../support/index.js";
import { median } from "../report.js";
import { site } from "../sites.js";
import { setScene } from "./scene.js";

const WARM_UP_SECONDS = 2.5;
const FAULT_SECONDS = 5;
/** Longer than the default time between probes, which is when a ranking is most likely to change. */
const JITTER_SECONDS = 32;
const MOST_SITES = 200;
/** When timers run later than this, distances are not what they should be. */
const MOST_LATENESS_MS = 10;
const LONE_ROUND_TRIP_MS = 50;

const measure = (label, key, target) => ({ label, of: (sample) => sample[key], target });
const failed = measure("failed", "failed", { most: 0 });
const countFailed = (visits) => visits.filter(({ exit }) => exit === undefined).length;
const times = (visits) => visits.map(({ ms }) => ms);

function assertAvoided(broken, visits) {
  if (visits.some(({ exit }) => exit === broken.tag))
    throw new Error("the upstream still answered: the scene is wrong");
}

/** The sites that `visits` reached by more than one upstream. */
function countMoved(visits) {
  const answered = visits.filter(({ exit }) => exit !== undefined);
  const lastExits = new Map(answered.map((visit) => [visit.site, visit.exit]));
  return new Set(answered.filter((visit) => visit.exit !== lastExits.get(visit.site)).map((visit) => visit.site)).size;
}

async function watchTimers(work) {
  const resolution = 10;
  const intervals = monitorEventLoopDelay({ resolution });
  intervals.enable();
  const sample = await work().finally(() => intervals.disable());
  return { ...sample, disturbed: intervals.percentile(99) / 1e6 - resolution > MOST_LATENESS_MS };
}

/**
 * `play(scene, known, best)` gives the sample. `known` has one visit to each of the first sites, and `best` is the
 * upstream that carried most of them. The contenders play at the same time, since they do little but wait.
 */
function scenario({ play, ...described }) {
  const row = { roundTripsMs: [20, 40], needs: "failover", ...described };
  const trial = (contender, options) =>
    withOwner(async (owner) => {
      const scene = await setScene(owner, contender, row, options);
      const sites = Math.min(scene.visitsIn(WARM_UP_SECONDS), MOST_SITES);
      const known = await scene.tour(sites, sites);
      if (countFailed(known) > 0) throw new Error("connections failed while all upstreams were healthy");
      const exits = known.map(({ exit }) => exit);
      return watchTimers(() => play(scene, known, scene.upstreams[Math.floor(median(exits))]));
    });
  const run = (_owner, entrants, options) =>
    Promise.all(entrants.map((entrant) => entrant.record(() => trial(entrant.contender, options))));
  return { ...row, run };
}

const faultRow = (name, title, strike) =>
  scenario({
    name,
    title,
    async play(scene, known, best) {
      await strike(best);
      const count = scene.visitsIn(FAULT_SECONDS);
      // A known site and a new one by turns.
      const siteOf = (done) => ((done >> 1) % known.length) + (done % 2) * known.length;
      const visits = await scene.browse((done) => (done < count ? siteOf(done) : undefined));
      assertAvoided(best, visits);
      return { failed: countFailed(visits), median: median(times(visits)), worst: Math.max(...times(visits)) };
    },
    measures: [failed, measure("median, ms", "median", { under: 200 }), measure("worst, ms", "worst", { under: 500 })],
  });

const blocked = scenario({
  name: "blocked",
  title: "One site blocked on the best",
  async play(scene, [victim, ...others], best) {
    await best.call("block", site(victim.site));
    const tries = () => best.call("requestsFor", site(victim.site));
    // The other sites are visited all along, and each once more afterwards.
    let left = Number.POSITIVE_INFINITY;
    const background = scene.browse((done) => (left-- > 0 ? others[done % others.length]?.site : undefined));
    const visits = [];
    try {
      while (visits.length < 3) {
        const before = await tries();
        visits.push({ ...(await scene.visit(victim.site)), tries: (await tries()) - before });
      }
    } finally {
      left = others.length;
    }
    assertAvoided(best, visits);
    const [first, , third] = visits;
    const elsewhere = await background;
    const moved = countMoved([...others, ...elsewhere]);
    return {
      failed: countFailed([...visits, ...elsewhere]),
      first: first.ms,
      third: third.ms,
      tries: third.tries,
      moved,
    };
  },
  measures: [
    failed,
    measure("first connection, ms", "first"),
    // Four round trips to the other upstream take 160 ms.
    measure("third connection, ms", "third", { under: 200 }),
    measure("its requests to the best", "tries", { most: 0 }),
    measure("other sites that moved", "moved", { most: 0 }),
  ],
});

const firstByte = scenario({
  name: "first-byte",
  title: `Healthy, ${LONE_ROUND_TRIP_MS} ms away`,
  roundTripsMs: [LONE_ROUND_TRIP_MS],
  async play(scene, known) {
    const visits = await scene.tour(scene.visitsIn(WARM_UP_SECONDS), known.length);
    return { usual: median(times(visits)) / LONE_ROUND_TRIP_MS, cold: known[0].ms / LONE_ROUND_TRIP_MS };
  },
  measures: [
    measure("round trips to the first byte", "usual", { most: 2.25 }),
    measure("the same, for the very first", "cold"),
  ],
});

const jitter = scenario({
  name: "jitter",
  title: "All healthy, with jitter",
  jitter: 0.75,
  async play(scene, known) {
    const dials = () => Promise.all(scene.upstreams.map((upstream) => upstream.call("dials")));
    const before = await dials();
    const visits = await scene.tour(scene.visitsIn(JITTER_SECONDS), known.length);
    const after = await dials();
    const extra = (kind) => {
      const total = after.reduce((sum, counts, index) => sum + counts[kind] - before[index][kind], 0);
      return (100 * (total - visits.length)) / visits.length;
    };
    const moved = countMoved([...known, ...visits]);
    return { failed: countFailed(visits), connections: extra("connections"), requests: extra("requests"), moved };
  },
  measures: [
    failed,
    measure("extra connections, %", "connections", { under: 5 }),
    measure("extra requests, %", "requests", { under: 5 }),
    measure("sites that changed exit", "moved", { most: 0 }),
  ],
});

export const FAILOVER = [
  faultRow("frozen", "The best freezes", (best) => best.freeze()),
  faultRow("silent", 'The best is silent after "connected"', (best) => best.call("goSilent")),
  faultRow("killed", "The best is killed", (best) => best.kill()),
  blocked,
  firstByte,
  jitter,
];
