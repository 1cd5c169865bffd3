/** The upper bounds of the buckets, from a link next door to a wait that only a failover explains. */
export const BOUNDS_MS: readonly number[] = [10, 25, 50, 100, 200, 400, 800, 1600, 3200, 6400, 12_800];

/** A histogram in plain numbers. */
export class Durations {
  /** One for each bound and one for the rest. They are not cumulative. */
  readonly buckets: number[] = new Array(BOUNDS_MS.length + 1).fill(0);
  sumMs = 0;

  add(ms: number): void {
    let bucket = 0;
    while (bucket < BOUNDS_MS.length && ms > (BOUNDS_MS[bucket] as number)) bucket++;
    (this.buckets[bucket] as number)++;
    this.sumMs += ms;
  }
}
