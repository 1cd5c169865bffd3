import { Failure } from "../net/failure.js";
import { Scope } from "../net/scope.js";
import type { Stream } from "../net/stream.js";
import type { Clock, Timer } from "./clock.js";

/** Below the time that servers commonly allow for a request, and far below that of a NAT's table. */
const LIFETIME_MS = 15_000;
const UNNEEDED = new Failure("local", "cancelled", "the spare connection was not needed");

interface Spare {
  readonly scope: Scope;
  readonly openedAt: number;
  /** Set once it is ready. */
  stream: Stream | undefined;
}

/**
 * Warm connections to one upstream. One more is kept each time a flow finds none, and one fewer each time one expires
 * unused. Only a flow opens them, so an idle gateway soon has none.
 */
export class Spares {
  private readonly clock: Clock;
  private readonly open: (scope: Scope) => Promise<Stream>;
  /** Oldest first. */
  private readonly spares: Spare[] = [];
  private wanted = 0;
  private expiry: Timer | undefined = undefined;

  constructor(clock: Clock, open: (scope: Scope) => Promise<Stream>) {
    this.clock = clock;
    this.open = open;
  }

  /** The stream is the caller's to close. */
  take(): Stream | undefined {
    const spare = this.spares.find(isReady);
    if (!spare?.stream) {
      this.wanted++;
      return undefined;
    }
    this.remove(spare);
    spare.stream.interrupt();
    return spare.stream;
  }

  /** Opens as many as demand has called for: at least one, and at most `most`. */
  fill(most: number): void {
    this.wanted = Math.min(Math.max(this.wanted, 1), most);
    while (this.spares.length < this.wanted) {
      const spare: Spare = { scope: new Scope(), openedAt: this.clock.now(), stream: undefined };
      this.spares.push(spare);
      void this.keep(spare);
      this.expiry ??= this.clock.after(LIFETIME_MS, () => this.expire());
    }
  }

  /** Closes them all. When one has gone stale the others are no better. */
  flush(): void {
    for (const spare of this.spares.splice(0)) discard(spare);
    this.wanted = 0;
  }

  private async keep(spare: Spare): Promise<void> {
    try {
      spare.stream = await this.open(spare.scope);
      // A server has nothing to say here but goodbye.
      await spare.stream.read();
    } catch {
      // A flow that tries for itself finds out whose fault this is.
    }
    if (this.remove(spare)) discard(spare);
  }

  private remove(spare: Spare): boolean {
    const index = this.spares.indexOf(spare);
    if (index !== -1) this.spares.splice(index, 1);
    return index !== -1;
  }

  private expire(): void {
    this.expiry = undefined;
    for (const spare of [...this.spares]) {
      const leftMs = spare.openedAt + LIFETIME_MS - this.clock.now();
      if (leftMs > 0) {
        this.expiry = this.clock.after(leftMs, () => this.expire());
        return;
      }
      this.remove(spare);
      discard(spare);
      this.wanted--;
    }
  }
}

function isReady(spare: Spare): boolean {
  return spare.stream !== undefined;
}

function discard({ stream, scope }: Spare): void {
  stream?.close();
  scope.abort(UNNEEDED);
}
