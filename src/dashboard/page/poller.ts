/** Runs a round of requests again and again, one round at a time, and never while the page is hidden. */
export class Poller {
  private readonly round: () => Promise<number>;
  private timer: number | undefined;
  private running = false;
  private wanted = false;

  /** `round` gives the milliseconds to wait before the next, and does not reject. */
  constructor(round: () => Promise<number>) {
    this.round = round;
    document.addEventListener("visibilitychange", () => this.now());
  }

  async now(): Promise<void> {
    clearTimeout(this.timer);
    this.wanted = this.running;
    if (this.running || document.hidden) return;
    this.running = true;
    const pause = await this.round();
    this.running = false;
    this.timer = setTimeout(() => this.now(), this.wanted ? 0 : pause);
  }
}
