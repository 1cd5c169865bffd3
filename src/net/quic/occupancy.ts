import type { QuicConnection } from "./types.js";

/**
 * Counts a connection's requests, to close it after the last. Some peers drop what they have acknowledged but not yet
 * passed on when their connection closes, so they are given `graceMs` to finish, or to close it themselves.
 */
export class Occupancy {
  isClosing = false;
  private readonly connection: QuicConnection;
  private readonly graceMs: number;
  private readonly code: number;
  private requests = 0;
  private lastLeftAt = performance.now();
  private timer: NodeJS.Timeout | undefined = undefined;

  /** `code` is the application's for a close that is no error. */
  constructor(connection: QuicConnection, graceMs: number, code: number) {
    this.code = code;
    this.connection = connection;
    this.graceMs = graceMs;
  }

  get idleMs(): number {
    return this.requests > 0 ? 0 : performance.now() - this.lastLeftAt;
  }

  /** Returns what to call, once, when the request is over. */
  enter(): () => void {
    this.requests++;
    return () => {
      this.requests--;
      this.lastLeftAt = performance.now();
      if (this.isClosing) this.close();
    };
  }

  close(): void {
    this.isClosing = true;
    clearTimeout(this.timer);
    if (this.requests > 0) return;
    const waitMs = Math.max(0, this.graceMs - this.idleMs);
    this.timer = setTimeout(() => this.connection.closeWhenDone(this.code), waitMs).unref();
  }
}
