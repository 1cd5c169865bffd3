import type { Counters } from "./counters.js";
import type { Rate, Throughput } from "./throughput.js";
import type { StatsSource, UpstreamView } from "./view.js";

export interface Usage {
  readonly counters: Counters;
  readonly rate: Rate;
}

/** The gateway at one moment. It holds live counters, so it must be rendered before the next `await`. */
export interface Report {
  readonly uptimeMs: number;
  /** Best first. */
  readonly upstreams: ReadonlyArray<Usage & { readonly view: UpstreamView }>;
  readonly direct: Usage;
}

export function takeReport(source: StatsSource, throughput: Throughput): Report {
  const now = performance.now();
  const usage = (counters: Counters): Usage => ({ counters, rate: throughput.rate(counters.traffic, now) });
  return {
    uptimeMs: now,
    upstreams: source.upstreams().map((view) => ({ view, ...usage(view.counters) })),
    direct: usage(source.direct),
  };
}

export function totalRate(usages: readonly Usage[]): Rate {
  return usages.reduce((sum, { rate }) => ({ up: sum.up + rate.up, down: sum.down + rate.down }), { up: 0, down: 0 });
}
