// The load: clients and upstreams in one process, so that its core never switches between them.
import { setTimeout as sleep } from "node:timers/promises";
import { eventually } from "../../support/wait.js";
import { answerCalls } from "../remote.js";
import { usageSince, usageSoFar } from "../usage.js";
import { listen, Origin, tally } from "./socket.js";
import { startUpstream } from "./upstream.js";
import { WORKLOADS } from "./workloads.js";

let job;

/** For a connection whose job has failed meanwhile. */
function turnAway(handle) {
  const origin = new Origin(handle);
  origin.close(true);
  return origin;
}

/** Waits for `check`, and gives the job up if anything has gone wrong. */
async function until(check, what) {
  await eventually(() => tally.fault !== undefined || check(), what).catch((error) => (tally.fault = error.message));
  if (tally.fault === undefined) return;
  for (const client of job.clients) client.close(true);
  job = undefined;
  throw new Error(tally.fault);
}

answerCalls({
  listen(ports) {
    for (const port of ports) startUpstream(port, (...request) => (job ? job.serve(...request) : turnAway(...request)));
  },

  listenAsOrigin(port) {
    listen(port, (handle) => (job ? job.serve(handle) : turnAway(handle)).receive());
  },

  /** Starts a workload, and returns once `least` answers, or bytes, have come through. */
  async start(workload, options, least = 1) {
    Object.assign(tally, { done: 0, fault: undefined });
    // What a failed proxy still holds is not the next one's fault.
    const servedBefore = tally.served;
    job = { ...WORKLOADS[workload](options), servedBefore };
    await until(() => tally.done >= least, "the first answers");
  },

  /** What is done in `seconds`, and what it costs. */
  async measure(seconds, watched) {
    job.mark?.();
    const [doneBefore, before] = [tally.done, usageSoFar(watched)];
    await sleep(seconds * 1000);
    // A window too short to hold one answer would have no rate.
    await until(() => tally.done > doneBefore, "any progress");
    return { done: tally.done - doneBefore, ...usageSince(before, watched), ...job.figures?.() };
  },

  mark: () => void job.mark(),
  figures: () => job.figures(),

  /** For servers that are slow to pass a reset on: the load closes both ends itself. */
  abandon() {
    job.stop();
    for (const origin of job.origins ?? []) origin.close(true);
    job = undefined;
  },

  /** A proxy must also finish what it began, and pass each close on. */
  async stop() {
    job.stop();
    await until(() => job.clients.every((client) => !client.open), "the last answers");
    await until(() => tally.served <= job.servedBefore, "the proxy to close its upstream connections");
    job = undefined;
  },
});
