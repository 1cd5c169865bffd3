import { createRequire } from "node:module";
import { drops } from "../net/udp/drops.js";
import { printable } from "./log.js";
import { uniquelyNamed } from "./series-names.js";
import type { StatsSource, UpstreamView } from "./view.js";

type Reading = (upstream: UpstreamView) => number | undefined;

// All are gauges, as they are in moproxy: as a counter, `connections_error` would be renamed to end in `_total`.
const PER_UPSTREAM: ReadonlyArray<readonly [name: string, help: string, read: Reading]> = [
  ["bytes_tx_total", "Payload bytes from clients.", ({ counters }) => counters.traffic.sent],
  ["bytes_rx_total", "Payload bytes to clients.", ({ counters }) => counters.traffic.received],
  ["connections_alive", "Connections that are open.", ({ counters }) => counters.alive],
  ["connections_error", "Connections that ended in an error.", ({ counters }) => counters.errors],
  ["connections_total", "Connections carried.", ({ counters }) => counters.total],
  [
    "dns_delay_seconds",
    "How long the last probe took.",
    ({ delay }) => (typeof delay === "number" ? Math.round(delay * 1000) / 1e6 : undefined),
  ],
  ["score", "The score; lower is better.", ({ score }) => score],
];

export interface Metrics {
  readonly contentType: string;
  metrics(): Promise<string>;
}

/** Loads prom-client. The values are read at each scrape, so nothing is spent between scrapes. */
export function createMetrics(source: StatsSource): Metrics {
  const client: typeof import("prom-client") = createRequire(import.meta.url)("prom-client");
  const registry = new client.Registry<import("prom-client").OpenMetricsContentType>();
  registry.setContentType(client.Registry.OPENMETRICS_CONTENT_TYPE);
  for (const [name, help, read] of PER_UPSTREAM) {
    new client.Gauge({
      name: `moproxy_proxy_server_${name}`,
      help,
      labelNames: ["server"],
      registers: [registry],
      collect() {
        this.reset();
        for (const [server, upstream] of uniquelyNamed(source.upstreams(), printable)) {
          const value = read(upstream);
          if (value !== undefined) this.set({ server }, value);
        }
      },
    });
  }
  new client.Counter({
    name: "turnout_udp_dropped",
    help: "Datagrams that went no further.",
    labelNames: ["reason"],
    registers: [registry],
    collect() {
      this.reset();
      for (const [reason, count] of Object.entries(drops)) this.inc({ reason }, count);
    },
  });
  return registry;
}
