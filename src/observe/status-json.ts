import { formatDestination } from "../net/address.js";
import type { Counters } from "./counters.js";
import { type Report, totalRate } from "./report.js";
import type { Rate } from "./throughput.js";
import type { Delay, Json, UpstreamView } from "./view.js";

/** The body of `/status`: moproxy's fields in moproxy's shapes, and `direct`. */
export function statusJson({ upstreams, direct, uptimeMs }: Report): Json {
  return {
    servers: upstreams.map(({ view, rate }) => ({ server: server(view), throughput: throughput(rate) })),
    uptime: duration(uptimeMs),
    throughput: throughput(totalRate(upstreams)),
    direct: {
      status: connections(direct.counters),
      traffic: traffic(direct.counters),
      throughput: throughput(direct.rate),
    },
  };
}

function server({ spec, delay, score, counters }: UpstreamView): Json {
  return {
    addr: spec.address,
    proto: { [spec.protocol]: spec.details },
    tag: spec.tag,
    config: {
      test_dns: formatDestination(spec.testDns),
      max_wait: duration(spec.maxWaitMs),
      capabilities: [...spec.capabilities].sort(),
      score_base: spec.scoreBase,
    },
    status: { delay: probeDelay(delay), score: score ?? null, ...connections(counters) },
    traffic: traffic(counters),
  };
}

function probeDelay(delay: Delay): Json {
  if (typeof delay === "number") return { Some: duration(delay) };
  return delay === "unknown" ? "Unknown" : "TimedOut";
}

function connections({ alive, total, errors, history }: Counters): Record<string, Json> {
  return { conn_alive: alive, conn_total: total, conn_error: errors, close_history: String(history) };
}

function traffic(counters: Counters): Json {
  return { tx_bytes: counters.traffic.sent, rx_bytes: counters.traffic.received };
}

function throughput({ up, down }: Rate): Json {
  return { tx_bps: up, rx_bps: down };
}

function duration(ms: number): Json {
  const secs = Math.floor(ms / 1000);
  return { secs, nanos: Math.min(Math.round((ms - secs * 1000) * 1e6), 999_999_999) };
}
