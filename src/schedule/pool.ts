import type { UpstreamSpec } from "../upstream/protocol.js";
import type { Dialer } from "../upstream/upstream.js";
import type { Clock } from "./clock.js";
import { Member } from "./member.js";
import { builtInScore, type Scorer } from "./score.js";
import type { Strategy } from "./strategy.js";

/** How long real traffic vouches for an upstream whose probes fail. */
const VOUCHED_MS = 120_000;
/** Worse than any score, so that an upstream never measured follows those that have been. */
const UNMEASURED = 2 ** 40;

/** The upstreams, and the order that probes and settings give them before any site or failure is considered. */
export class Pool {
  /** Best first. Replaced, never changed in place. */
  ranked: readonly Member[] = [];
  strategy: Strategy = "best";
  scorer: Scorer | undefined = undefined;
  /** No probe gets through, so the fault is likelier the target's than every upstream's. */
  private blind = false;
  private readonly clock: Clock;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  /** Returns the members that are new. The others keep all they have learnt. */
  replace(specs: readonly UpstreamSpec[], dialer: Dialer): Member[] {
    const former = new Map(this.ranked.map((member) => [identity(member.spec), member]));
    const added: Member[] = [];
    const members = specs.map((spec, position) => {
      let member = former.get(identity(spec));
      former.delete(identity(spec));
      if (member) {
        member.update(spec, spec.create(dialer));
      } else {
        member = new Member(spec, spec.create(dialer), this.clock);
        added.push(member);
      }
      member.position = position;
      return member;
    });
    for (const member of former.values()) member.retire();
    this.rank(members);
    return added;
  }

  /** `delayMs` is undefined for a probe that failed. */
  probed(member: Member, delayMs: number | undefined): void {
    const now = this.clock.now();
    const scripted = this.scorer?.(member, delayMs);
    // Probes that failed while traffic got through, or through every upstream alike, say nothing about this one.
    const excused = member.provenAt > member.failingSince || member.excused;
    if (scripted !== undefined) {
      member.score = scripted === "down" ? undefined : scripted;
    } else if (delayMs === undefined) {
      member.score = undefined;
    } else {
      member.score = builtInScore(member, delayMs, excused ? member.lastScore : member.score);
      member.counters.remember(false);
    }
    if (delayMs !== undefined && member.delay === "failed" && member.lastScore !== undefined && !excused) {
      // Whatever its score, an upstream that has just come back must hold for a while before it leads again.
      for (const health of Object.values(member.health)) health.eject(now);
    }
    member.lastScore = member.score ?? member.lastScore;
    member.delay = delayMs ?? "failed";
    member.failingSince = delayMs === undefined ? Math.min(member.failingSince, now) : Infinity;
    if (delayMs !== undefined) member.excused = false;
    this.rank(this.ranked);
  }

  /** Whether probes, or the script that scores them, say to try it last. */
  isDown(member: Member, now: number): boolean {
    if (member.score !== undefined || member.delay === "unknown") return false;
    return member.delay !== "failed" || !(this.blind || now - member.provenAt < VOUCHED_MS);
  }

  /** Lower goes first. Among equals the settings' order decides, or under `spread` the site. */
  merit({ spec, lastScore, delay, setup, reply }: Member): number {
    if (this.strategy !== "best" && !this.scorer) return spec.scoreBase;
    if (lastScore !== undefined) return lastScore;
    // An upstream that probes cannot pass may still be the primary, and traffic has timed it.
    const measured = delay === "failed" && !this.scorer ? reply.mean : undefined;
    return (measured === undefined ? UNMEASURED : Math.round(measured + (setup.mean ?? 0))) + spec.scoreBase;
  }

  private rank(members: readonly Member[]): void {
    this.ranked = members.toSorted((a, b) => this.merit(a) - this.merit(b) || a.position - b.position);
    this.blind = members.every((member) => member.delay === "failed");
    if (this.blind && members.length > 1) for (const member of members) member.excused = true;
  }
}

function identity({ tag, protocol, address, credentials }: UpstreamSpec): string {
  return JSON.stringify([tag, protocol, address, credentials]);
}
