// How the gateway and its upstreams are.
import type { Overview, Probes, Traffic, UpstreamState } from "../../dashboard/api.js";
import type { Counters } from "../../observe/counters.js";
import { VERSION } from "../../observe/version.js";
import type { Member } from "../../schedule/member.js";
import type { Occasion } from "../../schedule/order.js";
import { typicalOccasion, usableMembers } from "../../schedule/outlook.js";
import type { Pool } from "../../schedule/pool.js";
import { reasonsFor, stateOf } from "../../schedule/reasons.js";
import type { Controlled } from "../controlled.js";
import type { Gateway } from "../gateway.js";

export function overview({ gateway, state, lastReload }: Controlled, trusted: boolean): Overview {
  const { scheduler, connections, udpFlows } = gateway;
  const occasion = typicalOccasion(scheduler.pool, performance.now());
  // A reload's error can quote the rules.
  const error = trusted ? lastReload?.message : "reload failed, so the old settings stay in force; the log says why";
  return {
    version: VERSION,
    time: Date.now(),
    started: Math.round(performance.timeOrigin),
    state: state === "starting" ? "serving" : state,
    trusted,
    strategy: scheduler.pool.strategy,
    connections: { tcp: Math.max(0, connections.size - udpFlows.size), udp: udpFlows.size, limit: connections.limit },
    reload: lastReload ? { time: lastReload.time, error: (lastReload.failed && error) || null } : null,
    upstreams: scheduler.ranking().map((member) => upstreamState(member, scheduler.pool, occasion, trusted)),
    direct: traffic(scheduler.direct.counters),
  };
}

export function probes({ scheduler }: Gateway): Probes {
  return { upstreams: scheduler.ranking().map(({ spec, probes }) => ({ tag: spec.tag, probes: probes.list() })) };
}

/** Why the gateway should be sent no traffic, if there is a reason. */
export function whyNotReady({ state, gateway }: Controlled): string | undefined {
  if (state === "starting" || state === "draining") return state;
  const hasWay =
    gateway.router.config.settings.allowDirect || usableMembers(gateway.scheduler.pool, performance.now()).length > 0;
  return hasWay ? undefined : "no usable upstream";
}

function upstreamState(member: Member, pool: Pool, occasion: Occasion, trusted: boolean): UpstreamState {
  const { spec, probes, reply } = member;
  const { reasons } = reasonsFor(member, pool, occasion, !trusted);
  const udp = member.udp.isDoubted(occasion.now) ? "doubted" : "good";
  // Where probing is off, one that was asked for shows here alone.
  const told = reasons.filter((reason) => reason !== "not probed" || (!probes.problem && probes.lastDelay === null));
  const { problem } = probes;
  if (problem && !told.some((reason) => reason.endsWith(problem))) told.push(`its last probe failed: ${problem}`);
  return {
    tag: spec.tag,
    protocol: spec.protocol,
    address: spec.address,
    state: stateOf(member, pool, occasion),
    pinned: member === pool.pinned,
    reasons: told,
    score: member.score ?? null,
    delay_ms: probes.lastDelay,
    first_byte_ms: reply.mean === undefined ? null : Math.round(10 * reply.mean) / 10,
    udp: spec.carriesUdp ? udp : "none",
    ...traffic(member.counters),
  };
}

function traffic({ alive, total, errors, traffic }: Counters): Traffic {
  return { open: alive, total, errors, tx_bytes: traffic.sent, rx_bytes: traffic.received };
}
