// The gateway keeps only counts. Rates over time are worked out here, from one overview to the next.
import type { Overview, Traffic } from "../api.js";

const KEPT_MS = 10 * 60_000;
const SHORTEST_MS = 900;
// A longer wait means that the page was hidden or cut off, and the chart shows a gap.
const LONGEST_MS = 15_000;

/** Rates are bits a second, and null in a gap. */
export interface Sample {
  readonly time: number;
  readonly down: number | null;
  readonly up: number | null;
}

export class History {
  total: Sample[] = [];
  private upstreams = new Map<string, Sample[]>();
  private last: Overview | undefined;

  of(tag: string): readonly Sample[] {
    return this.upstreams.get(tag) ?? [];
  }

  add(overview: Overview): void {
    const { time, started } = overview;
    const last = this.last ?? overview;
    const elapsed = time - last.time;
    if (this.last && elapsed >= 0 && elapsed < SHORTEST_MS) return;
    this.last = overview;
    if (last === overview) return;

    const isGap = elapsed < 0 || elapsed > LONGEST_MS || started !== last.started;
    const sample = (down: number, up: number): Sample =>
      isGap ? { time, down: null, up: null } : { time, down: (8000 * down) / elapsed, up: (8000 * up) / elapsed };
    const extended = (samples: readonly Sample[], next: Sample): Sample[] => [
      ...samples.filter((each) => each.time > time - KEPT_MS && each.time < time),
      next,
    ];
    let [allDown, allUp] = [0, 0];
    const measure = (now: Traffic, before = now): Sample => {
      // Counts start again when a reload replaces an upstream.
      const [down, up] = [Math.max(0, now.rx_bytes - before.rx_bytes), Math.max(0, now.tx_bytes - before.tx_bytes)];
      allDown += down;
      allUp += up;
      return sample(down, up);
    };

    const before = new Map(last.upstreams.map((each) => [each.tag, each]));
    this.upstreams = new Map(
      overview.upstreams.map((each) => [each.tag, extended(this.of(each.tag), measure(each, before.get(each.tag)))]),
    );
    measure(overview.direct, last.direct);
    this.total = extended(this.total, sample(allDown, allUp));
  }
}
