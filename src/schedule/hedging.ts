// When an attempt is late, and how many hedges may follow from that.
import type { Attempt } from "./attempt.js";
import type { Timings } from "./estimate.js";
import type { Site } from "./sites.js";

/** The least `--hedge-after`. Below it, lateness is scheduling noise, and no user would notice the wait. */
export const LEAST_PATIENCE_MS = 100;
export const UNKNOWN_PATIENCE_MS = 250;
const HEDGES_PER_FLOW = 0.1;
const MOST_SAVED_HEDGES = 20;
const RESERVED_HEDGES = 10;

/** By the history of this upstream with this site, else with all sites, else by its probes. */
export function lateAt(attempt: Attempt, site: Site, awaitsReply: boolean, leastMs: number): number {
  const { member, startedAt, readyAt } = attempt;
  const guess = typeof member.delay === "number" ? 2 * member.delay : UNKNOWN_PATIENCE_MS;
  const kind = awaitsReply ? "reply" : "accept";
  // An attempt that is outrun leaves no timing, so only probes can tell that the upstream has become slower for good.
  const bound = (timings: Timings | undefined): number | undefined => {
    const ms = timings?.[kind].bound;
    return timings && ms !== undefined ? ms + Math.max(0, member.steadyDelay - timings.delayThen) : undefined;
  };
  const expected =
    readyAt === undefined
      ? startedAt + (member.setup.bound ?? guess)
      : readyAt + (bound(site.find(member)) ?? bound(member) ?? guess);
  return Math.min(Math.max(expected, startedAt + leastMs), attempt.deadline);
}

/** Keeps hedges that turn out useless to a tenth of all flows, so that a slow link is not made slower. */
export class HedgeBudget {
  private saved = MOST_SAVED_HEDGES;

  earn(): void {
    this.add(HEDGES_PER_FLOW);
  }

  /** A part is kept for sites that are likely to answer, since dead ones would spend it all. */
  spend(likelyAlive: boolean): boolean {
    if (this.saved < 1 + (likelyAlive ? 0 : RESERVED_HEDGES)) return false;
    this.saved--;
    return true;
  }

  /** For a hedge that won. */
  refund(): void {
    this.add(1);
  }

  private add(hedges: number): void {
    this.saved = Math.min(this.saved + hedges, MOST_SAVED_HEDGES);
  }
}
