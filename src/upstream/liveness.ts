// Tells a connection that has died in silence from one that is idle or busy.

export const TICK_MS = 500;
/** Quiet for so long, a connection is pinged; at once if something has been sent on it. */
const QUIET_MS = 10_000;
/** So long without a sign of life after a ping, it gets no new flows. That costs little if it is wrong. */
const DOUBT_MS = 2500;
/** So long, and its flows are cut. */
const DEATH_MS = 15_000;
const MOST_PINGS = 8;
/** A ping waits behind what was sent before it, on a link that may be this slow. */
const SLOWEST_BYTES_PER_MS = 32;
const LONGEST_QUEUE_MS = 45_000;

export type Verdict = "alive" | "doubtful" | "dead";

/** Counts time in ticks, so that a stall of this process is not taken for the peer's. */
export class Liveness {
  private readonly ping: (answered: () => void) => void;
  private now = 0;
  private heardAt = 0;
  private received = 0;
  private sent = 0;
  private roundTripMs = 0;
  /** Oldest first, each with the payload that went between the one before and it. */
  private readonly pings: Array<{ at: number; behind: number }> = [];
  private asked = false;

  constructor(ping: (answered: () => void) => void) {
    this.ping = ping;
  }

  /** Notes a request, with no `bytes`, or payload. */
  sending(bytes: number): void {
    this.asked = true;
    this.sent += bytes;
  }

  /** Call it every `TICK_MS`, with the count of all bytes received. */
  tick(received: number): Verdict {
    this.now += TICK_MS;
    const heard = received !== this.received;
    this.received = received;
    if (heard) this.heardAt = this.now;
    const quiet = this.now - this.heardAt >= QUIET_MS && this.pings.length === 0;
    if ((this.asked || quiet) && this.pings.length < MOST_PINGS && (!heard || this.sent > 16 * 1024)) this.sendPing();

    const [oldest] = this.pings;
    if (!oldest) return "alive";
    const silence = this.now - Math.max(oldest.at, this.heardAt) - 2 * this.roundTripMs;
    if (silence >= DEATH_MS + Math.min(oldest.behind / SLOWEST_BYTES_PER_MS, LONGEST_QUEUE_MS)) return "dead";
    return silence >= DOUBT_MS ? "doubtful" : "alive";
  }

  private sendPing(): void {
    const at = this.now;
    this.pings.push({ at, behind: this.sent });
    this.sent = 0;
    this.asked = false;
    this.ping(() => {
      this.pings.shift();
      // An outage says little about the next round trip.
      this.roundTripMs = Math.min(this.now - at, DOUBT_MS);
    });
  }
}
