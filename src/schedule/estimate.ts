/** How long something usually takes, smoothed as TCP smooths round trips (RFC 6298). */
export class Estimate {
  mean: number | undefined = undefined;
  private deviation = 0;

  add(ms: number): void {
    if (this.mean === undefined) {
      this.mean = ms;
      this.deviation = ms / 4;
      return;
    }
    this.deviation += (Math.abs(ms - this.mean) - this.deviation) / 4;
    this.mean += (ms - this.mean) / 8;
  }

  /** What it seldom exceeds. A steady history still leaves room, since the next sample may be the first uneven one. */
  get bound(): number | undefined {
    return this.mean === undefined ? undefined : this.mean + Math.max(4 * this.deviation, this.mean / 2);
  }
}

/** Times from a request to an upstream. */
export class Timings {
  /** Until it reports the destination connected. */
  readonly accept = new Estimate();
  /** Until the first byte of the answer to a hello. */
  readonly reply = new Estimate();
  /** The upstream's `steadyDelay` at the last sample. */
  delayThen = 0;

  add(acceptMs: number, replyMs: number | undefined, steadyDelay: number): void {
    this.accept.add(acceptMs);
    if (replyMs !== undefined) this.reply.add(replyMs);
    this.delayThen = steadyDelay;
  }
}
