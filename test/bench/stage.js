// What every row does: set up a lab with the load in it, take turns, and make samples of what was measured.
import { join } from "node:path";
import { createLab } from "../support/index.js";
import { onCore, startProxy, tuneForLoad } from "./gateway.js";
import { startRemote } from "./remote.js";

const UPSTREAM_PORTS = [1080, 1081];
/** A core that was idle for less than this share of the time had nothing to spare. */
const SATURATED_BELOW = 0.05;
/** The share of the two cores that other work may take. */
const MOST_DISTURBANCE = 0.1;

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
