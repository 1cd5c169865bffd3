import type { Meter } from "../net/meter.js";

/** Bits per second. */
export interface Rate {
  readonly up: number;
  readonly down: number;
}

interface Sample {
  readonly at: number;
  readonly sent: number;
  readonly received: number;
}

/** Turns byte counts into rates, over the time since the last sample but one. Times are in milliseconds. */
export class Throughput {
  private readonly samples = new WeakMap<Meter, { older: Sample; newer: Sample }>();

  sample(meter: Meter, now: number): void {
    const newer = { at: now, sent: meter.sent, received: meter.received };
    this.samples.set(meter, { older: this.samples.get(meter)?.newer ?? newer, newer });
  }

  rate(meter: Meter, now: number): Rate {
    const start = this.samples.get(meter)?.older;
    if (!start || now <= start.at) return { up: 0, down: 0 };
    const perSecond = (bytes: number): number => Math.round((bytes * 8000) / (now - start.at));
    return { up: perSecond(meter.sent - start.sent), down: perSecond(meter.received - start.received) };
  }
}
