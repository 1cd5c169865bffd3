import { formatDestination } from "../../net/address.js";
import type { Delay, UpstreamView } from "../../observe/view.js";
import { type Argument, Float } from "./values.js";

/** An upstream as scripts see it. */
export function proxyTable({ spec, delay, score, counters }: UpstreamView): Argument {
  return {
    addr: spec.address,
    proto: spec.protocol,
    tag: spec.tag,
    config: {
      test_dns: formatDestination(spec.testDns),
      max_wait: seconds(spec.maxWaitMs),
      score_base: spec.scoreBase,
    },
    traffic: { tx_bytes: new Float(counters.traffic.sent), rx_bytes: new Float(counters.traffic.received) },
    status: {
      delay: lastDelay(delay),
      score,
      conn_alive: counters.alive,
      conn_total: counters.total,
      conn_error: counters.errors,
      close_history: Number(BigInt.asIntN(32, counters.history)),
      errors16: counters.errors16,
      errors64: counters.errors64,
    },
  };
}

export function seconds(ms: number): Float {
  return new Float(ms / 1000);
}

function lastDelay(delay: Delay): Argument {
  if (delay === "unknown") return undefined;
  return delay === "failed" ? new Float(-1) : seconds(delay);
}
