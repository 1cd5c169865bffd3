import { formatDestination } from "../../net/address.js";
import type { Delay, UpstreamView } from "../../observe/view.js";
import { type Argument, type Fields, Float } from "./values.js";

/** An upstream as scripts see it, with its figures as they are now. */
export function proxyTable(view: UpstreamView): Fields {
  return proxyFields(view, (part) => part(view));
}

/** The same, with each part made when it is first read. */
export function lazyProxyTable(view: UpstreamView): Argument {
  return () => proxyFields(view, (part) => () => part(view));
}

function proxyFields({ spec }: UpstreamView, nest: (part: (view: UpstreamView) => Fields) => Argument): Fields {
  return {
    addr: spec.address,
    proto: spec.protocol,
    tag: spec.tag,
    config: nest(config),
    traffic: nest(traffic),
    status: nest(status),
  };
}

function config({ spec }: UpstreamView): Fields {
  return { test_dns: formatDestination(spec.testDns), max_wait: seconds(spec.maxWaitMs), score_base: spec.scoreBase };
}

function traffic({ counters }: UpstreamView): Fields {
  return { tx_bytes: new Float(counters.traffic.sent), rx_bytes: new Float(counters.traffic.received) };
}

function status({ delay, score, counters }: UpstreamView): Fields {
  return {
    delay: lastDelay(delay),
    score,
    conn_alive: counters.alive,
    conn_total: counters.total,
    conn_error: counters.errors,
    close_history: Number(BigInt.asIntN(32, counters.history)),
    errors16: counters.errors16,
    errors64: counters.errors64,
  };
}

export function seconds(ms: number): Float {
  return new Float(ms / 1000);
}

function lastDelay(delay: Delay): Argument {
  if (delay === "unknown") return undefined;
  return delay === "failed" ? new Float(-1) : seconds(delay);
}
