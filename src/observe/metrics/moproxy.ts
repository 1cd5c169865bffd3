import { printable } from "../log.js";
import { uniquelyNamed } from "../series-names.js";
import type { UpstreamView } from "../view.js";
import { type Family, gauge } from "./family.js";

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

export function moproxyFamilies(upstreams: readonly UpstreamView[]): Family[] {
  const named = [...uniquelyNamed(upstreams, printable)];
  return PER_UPSTREAM.map(([name, help, read]) => {
    const values = named.flatMap(([server, upstream]) => {
      const value = read(upstream);
      return value === undefined ? [] : { labels: { server }, value };
    });
    return gauge(`moproxy_proxy_server_${name}`, help, values);
  });
}
