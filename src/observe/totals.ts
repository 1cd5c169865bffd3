// What the whole process has counted for /metrics. The keys are the values of labels, and so are promises.
import { Durations } from "./durations.js";

export const totals = {
  /** From a TCP flow's first attempt to the acceptance of the one that won. */
  connect: new Durations(),
  /** From there too, to the destination's answer to a hello. */
  firstByte: new Durations(),
  hedges: { won: 0, lost: 0 },
  byRules: { upstream: 0, direct: 0, reject: 0 },
  byScript: { upstream: 0, direct: 0, reject: 0, error: 0 },
  /** By whose fault a flow found no way. */
  unserved: { tcp: { upstream: 0, destination: 0, local: 0 }, udp: { upstream: 0, destination: 0, local: 0 } },
  refusals: { full: 0, source: 0, login: 0, destination: 0, protocol: 0, loop: 0 },
  dnsQueries: { virtual: 0, rejected: 0, local: 0, carried: 0 },
  reloads: { succeeded: 0, failed: 0 },
  lastReloadFailed: false,
};

export function countReload(outcome: keyof typeof totals.reloads): void {
  totals.reloads[outcome]++;
  totals.lastReloadFailed = outcome === "failed";
}
