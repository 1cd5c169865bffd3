const STRIKES = 2;
const FIRST_DOUBT_MS = 30_000;
const LONGEST_DOUBT_MS = 600_000;

/** Whether UDP gets through an upstream. It is kept apart, because many carry TCP well and UDP not at all. */
export class UdpHealth {
  /** When a destination was last known to answer. */
  heardAt = -Infinity;
  /** When a flow's silence last led to a probe. */
  questionedAt = -Infinity;
  private strikes = 0;
  private doubtedUntil = -Infinity;
  private doubtMs = FIRST_DOUBT_MS;

  isDoubted(now: number): boolean {
    return now < this.doubtedUntil;
  }

  heard(now: number): void {
    this.heardAt = now;
    this.strikes = 0;
    this.doubtedUntil = -Infinity;
    this.doubtMs = FIRST_DOUBT_MS;
  }

  /** A question asked at `askedAt` has had no answer. That says nothing if others have had one since. */
  unanswered(askedAt: number, now: number): void {
    if (this.heardAt < askedAt && ++this.strikes >= STRIKES) this.doubt(now);
  }

  doubt(now: number): void {
    if (this.isDoubted(now)) return;
    this.doubtedUntil = now + this.doubtMs;
    this.doubtMs = Math.min(2 * this.doubtMs, LONGEST_DOUBT_MS);
  }
}
