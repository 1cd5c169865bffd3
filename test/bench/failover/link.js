// Distance, for kernels without netem.
import { setTimeout as sleep } from "node:timers/promises";

/** Returns a function that gives each one-way delay: half the round trip, give or take the share `jitter` of that. */
export function oneWayDelays(roundTripMs, jitter) {
  // Park and Miller's generator, so that every run and contender draws the same series.
  let state = roundTripMs;
  return () => {
    state = (state * 48_271) % 0x7fffffff;
    return (roundTripMs / 2) * (1 + jitter * ((2 * state) / 0x7fffffff - 1));
  };
}

/**
 * Joins the sockets as if they were far apart. The kernel has completed `near`'s handshake at once, so what `near`
 * sends is held back until it would have, and only then sets out.
 */
export function joinAtDistance(near, far, oneWay) {
  const connectedAt = performance.now() + oneWay() + oneWay();
  carry(near, far, () => Math.max(performance.now(), connectedAt) + oneWay());
  carry(far, near, () => performance.now() + oneWay());
}

function carry(from, to, arrivalTime) {
  let inFlight = Promise.resolve();
  const deliver = (action) => {
    const due = arrivalTime();
    inFlight = inFlight.then(async () => {
      while (performance.now() < due) await sleep(due - performance.now());
      if (!to.destroyed) action();
    });
  };
  to.setNoDelay(true);
  from.on("data", (bytes) => deliver(() => to.write(bytes)));
  from.on("end", () => deliver(() => to.end()));
  from.on("error", () => deliver(() => to.destroy()));
}
