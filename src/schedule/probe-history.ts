const MOST_PROBES = 60;

/** One upstream's latest probes, for people to look at. Nothing is decided by it. */
export class ProbeHistory {
  /** Why the last one failed, if it did. */
  problem: string | undefined = undefined;
  // Two lists of plain numbers take a quarter of the memory that pairs would. NaN is a failure.
  private readonly times: number[] = [];
  private readonly delays: number[] = [];

  /** `result` is a delay, or why there is none. */
  add(result: number | string): void {
    if (this.times.length === MOST_PROBES) for (const list of [this.times, this.delays]) list.shift();
    this.times.push(Date.now());
    this.delays.push(typeof result === "number" ? Math.round(10 * result) / 10 : Number.NaN);
    this.problem = typeof result === "string" ? result : undefined;
  }

  get lastDelay(): number | null {
    return orNull(this.delays.at(-1));
  }

  /** Oldest first. */
  list(): Array<[time: number, delayMs: number | null]> {
    return this.times.map((time, index) => [time, orNull(this.delays[index])]);
  }
}

function orNull(delay: number | undefined): number | null {
  return delay === undefined || Number.isNaN(delay) ? null : delay;
}
