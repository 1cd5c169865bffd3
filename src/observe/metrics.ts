import { setImmediate as nextTurn } from "node:timers/promises";
import type { Metric, OpenMetricsContentType } from "prom-client";
import { onDemand } from "../net/on-demand.js";
import type { Family } from "./metrics/family.js";
import { gatewayFamilies } from "./metrics/gateway.js";
import { listFamilies } from "./metrics/lists.js";
import { moproxyFamilies } from "./metrics/moproxy.js";
import { processFamilies } from "./metrics/process.js";
import { upstreamFamilies } from "./metrics/upstreams.js";
import type { StatsSource } from "./view.js";

const loadClient = onDemand<typeof import("prom-client")>(import.meta.url, "prom-client");

export interface Metrics {
  readonly contentType: string;
  metrics(): Promise<string>;
}

/** The values are read at each scrape, all at one moment, and nothing is kept or spent between scrapes. */
export function createMetrics(source: StatsSource): Metrics {
  return {
    contentType: loadClient().Registry.OPENMETRICS_CONTENT_TYPE,
    metrics() {
      const upstreams = source.upstreams();
      return formatFamilies([
        ...moproxyFamilies(upstreams),
        ...upstreamFamilies(upstreams, source),
        ...gatewayFamilies(source.load()),
        ...listFamilies(source.lists?.() ?? []),
        ...processFamilies(),
      ]);
    },
  };
}

export function formatFamilies(families: readonly Family[]): Promise<string> {
  const Registry = loadClient().Registry;
  const registry = new Registry<OpenMetricsContentType>();
  registry.setContentType(Registry.OPENMETRICS_CONTENT_TYPE);
  let previous: Promise<unknown> = Promise.resolve();
  for (const family of families) {
    // With hundreds of upstreams the text takes tens of milliseconds, so traffic gets a turn after each family.
    const ready = previous.then(() => nextTurn(family));
    previous = ready;
    // A registry only calls `get`. The library's own classes cannot take buckets that are already counted.
    registry.registerMetric({ ...family, get: () => ready } as unknown as Metric);
  }
  return registry.metrics();
}
