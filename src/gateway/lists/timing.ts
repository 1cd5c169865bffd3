export const DEFAULT_EVERY_MS = 86_400_000;
/** A reload asks again about a list no sooner, so that a run of reloads does not pester its server. */
export const RECHECK_MS = 120_000;
const FIRST_RETRY_MS = 5000;
const LONGEST_RETRY_MS = 3_600_000;
/** File systems and time servers disagree by a little. */
const CLOCK_SLACK_MS = 60_000;

/** A copy from the future shows that a clock was wrong, so its age is unknown. */
export function untilStale(ageMs: number, everyMs: number): number {
  return ageMs < -CLOCK_SLACK_MS ? 0 : everyMs - Math.max(ageMs, 0);
}

/** Up to half is taken off by chance, so that gateways which failed together do not return together. */
export function retryDelay(failuresInRow: number, everyMs: number, chance = Math.random()): number {
  return Math.min(FIRST_RETRY_MS * 2 ** (failuresInRow - 1), LONGEST_RETRY_MS, everyMs) * (1 - chance / 2);
}
