/** Lets something happen `burst` times at once, and `perSecond` times a second in the long run. */
export class Allowance {
  private readonly burst: number;
  private readonly perSecond: number;
  private left: number;
  private countedAt = performance.now();

  constructor(burst: number, perSecond: number) {
    this.burst = this.left = burst;
    this.perSecond = perSecond;
  }

  /** False, and nothing is taken, if it is used up. */
  take(): boolean {
    const now = performance.now();
    this.left = Math.min(this.burst, this.left + ((now - this.countedAt) / 1000) * this.perSecond);
    this.countedAt = now;
    if (this.left < 1) return false;
    this.left--;
    return true;
  }
}
