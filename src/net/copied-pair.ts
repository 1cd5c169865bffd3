import type { Meter } from "./meter.js";
import type { Ending, Relay, RelayObserver } from "./relay.js";
import type { Stream } from "./stream.js";

/** How long the last bytes of a side that has failed may take to be passed on. */
const FAILURE_GRACE_MS = 1000;

/** One direction. */
interface Lane {
  readonly from: Stream;
  readonly to: Stream;
  /** What it means when `from` fails. */
  readonly failure: Ending;
  moved: number;
  /** All of `from` has been handed to `to`. */
  complete: boolean;
  /** `to` has stopped taking bytes. */
  blocked: boolean;
  stopped: boolean;
}

/** Relays streams of any kind through JavaScript, one chunk at a time each way, which is the backpressure. */
export class CopiedPair implements Relay {
  private readonly up: Lane;
  private readonly down: Lane;
  private readonly meter: Meter;
  private readonly halfCloseMs: number;
  private observer: RelayObserver | undefined;
  private limit: NodeJS.Timeout | undefined = undefined;
  private failing = false;

  constructor(client: Stream, upstream: Stream, meter: Meter, halfCloseMs: number, observer: RelayObserver) {
    const fresh = { moved: 0, complete: false, blocked: false, stopped: false };
    this.up = { from: client, to: upstream, failure: "client-failed", ...fresh };
    this.down = { from: upstream, to: client, failure: "upstream-failed", ...fresh };
    this.meter = meter;
    this.halfCloseMs = halfCloseMs;
    this.observer = observer;
    upstream.makeDurable?.();
    for (const lane of [this.up, this.down]) lane.from.onBroken = () => this.broke(lane);
    void this.run(this.up, this.down);
    void this.run(this.down, this.up);
  }

  get sent(): number {
    return this.up.moved;
  }

  get received(): number {
    return this.down.moved;
  }

  cut(ending: Ending = "cut"): void {
    this.end(ending);
  }

  private async run(lane: Lane, opposite: Lane): Promise<void> {
    try {
      for (let bytes = await lane.from.read(); bytes; bytes = await lane.from.read()) {
        // Input left unread would make the close a reset, and lose an answer that is still on its way.
        if (lane.blocked) continue;
        try {
          await lane.to.write(bytes);
          this.count(lane, bytes.length);
        } catch {
          lane.blocked = true;
          this.windDown(opposite);
        }
      }
    } catch {
      return this.end(lane.failure);
    }
    lane.stopped = true;
    lane.complete = !lane.blocked;
    if (lane.complete) lane.to.end();
    if (opposite.stopped) this.end("finished");
    else if (opposite.blocked) this.endAfter(FAILURE_GRACE_MS, "finished");
    else this.limit ??= this.observer && setTimeout(() => this.end("timed-out"), this.halfCloseMs);
  }

  private count(lane: Lane, bytes: number): void {
    lane.moved += bytes;
    this.meter.add(lane === this.up ? bytes : 0, lane === this.up ? 0 : bytes);
    if (!this.failing) this.limit?.refresh();
  }

  /** The source of `lane` takes no more. It may have answered in full all the same, which its end or error will show. */
  private windDown(lane: Lane): void {
    if (lane.stopped) this.endAfter(FAILURE_GRACE_MS, "finished");
    else this.limit ??= this.observer && setTimeout(() => this.end(lane.failure), this.halfCloseMs);
  }

  /** Reading would show it too, but not while a write waits for a reader that has stalled. */
  private broke(lane: Lane): void {
    if (lane.stopped || this.failing) return;
    clearTimeout(this.limit);
    this.limit = this.observer && setTimeout(() => this.end(lane.failure), FAILURE_GRACE_MS);
  }

  private endAfter(ms: number, ending: Ending): void {
    clearTimeout(this.limit);
    this.failing = true;
    this.limit = this.observer && setTimeout(() => this.end(ending), ms);
  }

  private end(ending: Ending): void {
    const { observer } = this;
    if (!observer) return;
    this.observer = undefined;
    clearTimeout(this.limit);
    for (const { to, complete } of [this.up, this.down]) {
      // A side that has not had the other's whole stream must not see a clean end.
      if (complete) to.close();
      else to.reset();
    }
    observer.ended(ending, this.up.moved, this.down.moved);
  }
}
