// The metrics that have the label `upstream`.
import type { Counters } from "../counters.js";
import { printable } from "../log.js";
import { uniquelyNamed } from "../series-names.js";
import { DIRECT_LABEL, type StatsSource, type UpstreamView } from "../view.js";
import { by, counter, type Family, gauge, histogram, type Sample } from "./family.js";

const STATES = ["good", "doubted", "out", "drained"] as const;

type Carried = Counters["udp"];
type Way = readonly [upstream: string, counters: Counters, carriesUdp: boolean];

export function upstreamFamilies(upstreams: readonly UpstreamView[], source: StatsSource): Family[] {
  const named = [...uniquelyNamed(upstreams, (tag) => (tag === DIRECT_LABEL ? `${tag}_2` : printable(tag)))];
  const ways = named.map(([name, { counters, spec }]): Way => [name, counters, spec.carriesUdp === true]);
  ways.push([DIRECT_LABEL, source.direct, true]);
  return [
    gauge(
      "turnout_upstream_state",
      "1 for the state that the upstream is in.",
      named.flatMap(([upstream, view]) => {
        const present = source.stateOf(view);
        return STATES.map((state) => ({ labels: { upstream, state }, value: Number(state === present) }));
      }),
    ),
    counter(
      "turnout_upstream_ejections",
      "Times that the upstream was set aside.",
      named.flatMap(([upstream, { health }]) =>
        by("family", { ipv4: health[4].ejections, ipv6: health[6].ejections }, { upstream }),
      ),
    ),
    ...attemptFamilies(ways),
    ...trafficFamilies(ways),
  ];
}

function attemptFamilies(ways: readonly Way[]): Family[] {
  // Most of a long list never lead, and their empty histograms would be a third of the page.
  const timed = ways.filter(([, { firstByte }]) => firstByte.buckets.some((count) => count > 0));
  return [
    counter(
      "turnout_attempts",
      "Tries at a destination through one upstream.",
      ways.flatMap(([upstream, { attempts }]) => by("outcome", attempts, { upstream })),
    ),
    counter(
      "turnout_late_attempts",
      "Attempts that took longer than their history predicted.",
      ways.map(([upstream, { lateAttempts }]) => ({ labels: { upstream }, value: lateAttempts })),
    ),
    histogram(
      "turnout_upstream_first_byte_seconds",
      "From the start of an attempt that won to the answer to its TLS hello.",
      timed.map(([upstream, { firstByte }]) => [{ upstream }, firstByte]),
    ),
  ];
}

function trafficFamilies(ways: readonly Way[]): Family[] {
  const rows = ways.flatMap(([upstream, counters, carriesUdp]) => {
    const tcp = { labels: { upstream, network: "tcp" }, carried: tcpPart(counters) };
    const udp = { labels: { upstream, network: "udp" }, carried: counters.udp };
    return carriesUdp || counters.udp.total > 0 ? [tcp, udp] : [tcp];
  });
  const read = (key: keyof Carried): Sample[] => rows.map(({ labels, carried }) => ({ labels, value: carried[key] }));
  return [
    counter("turnout_flows", "Flows that were relayed.", read("total")),
    gauge("turnout_open_flows", "Flows that are being relayed.", read("alive")),
    counter("turnout_flow_errors", "Relayed flows that failed on the upstream's side.", read("errors")),
    counter("turnout_sent_bytes", "Payload from clients.", read("sent")),
    counter("turnout_received_bytes", "Payload to clients.", read("received")),
  ];
}

function tcpPart({ alive, total, errors, traffic, udp }: Counters): Carried {
  return {
    alive: alive - udp.alive,
    total: total - udp.total,
    errors: errors - udp.errors,
    sent: traffic.sent - udp.sent,
    received: traffic.received - udp.received,
  };
}
