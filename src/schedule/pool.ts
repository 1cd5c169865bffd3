import { chainDialer } from "../upstream/chain-dialer.js";
import type { UpstreamSpec } from "../upstream/protocol.js";
import type { Dialer, Host, Upstream } from "../upstream/upstream.js";
import type { Clock } from "./clock.js";
import { Member } from "./member.js";
import { builtInScore, type Scorer } from "./score.js";
import type { Strategy } from "./strategy.js";

/** How long real traffic vouches for an upstream whose probes fail. */
const VOUCHED_MS = 120_000;
/** Worse than any score, so that an upstream that the script has not scored follows those that it has. */
const UNSCORED = 2 ** 40;

/** The upstream that a `via` names. It may stand later in the list, and so is filled in afterwards. */
interface Hop {
  readonly tag: string;
  member: Member | undefined;
}

/** The upstreams, and the order that probes and settings give them before any site or failure is considered. */
export class Pool {
  /** Best first. Replaced, never changed in place. */
  ranked: readonly Member[] = [];
  strategy: Strategy = "best";
  scorer: Scorer | undefined = undefined;
  /** The operator's choice of leader. */
  pinned: Member | undefined = undefined;
  /** No probe gets through, so the fault is likelier the target's than every upstream's. */
  blind = false;
  /** Nor can any upstream be reached, as when this host's own link is down. */
  private cutOff = false;
  private sightedAt = -Infinity;
  private longestDelay = 0;
  private readonly clock: Clock;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  get hasDrained(): boolean {
    return this.ranked.some(({ drained }) => drained);
  }

  /** Members that stay keep all they have learnt. A drain or a pin stays with the tag, even if its server changes. */
  replace(specs: readonly UpstreamSpec[], host: Host): void {
    const former = new Map(this.ranked.map((member) => [identity(member.spec), member]));
    const drained = new Set(this.ranked.filter((member) => member.drained).map(({ spec }) => spec.tag));
    const hops: Hop[] = [];
    const create = ({ via, create }: UpstreamSpec): Upstream => {
      if (via === undefined) return create(host, host);
      const hop: Hop = { tag: via, member: undefined };
      hops.push(hop);
      return create(dialerThrough(hop), host);
    };
    const members: Member[] = specs.map((spec, position) => {
      let member = former.get(identity(spec));
      former.delete(identity(spec));
      if (member) {
        if (!this.scorer) rebase(member, spec.scoreBase - member.spec.scoreBase);
        member.update(spec, spec.fingerprint === member.spec.fingerprint ? member.upstream : create(spec));
      } else {
        member = new Member(spec, create(spec), this.clock);
      }
      member.position = position;
      member.drain(drained.has(spec.tag));
      return member;
    });
    for (const hop of hops) hop.member = members.find(({ spec }) => spec.tag === hop.tag);
    for (const member of former.values()) member.retire();
    this.pinned = members.find(({ spec }) => spec.tag === this.pinned?.spec.tag);
    this.rank(members);
  }

  /** Without probes, nothing would ever correct what they last said. */
  forgetProbes(): void {
    for (const member of this.ranked) {
      member.delay = "unknown";
      member.score = member.lastScore = undefined;
      member.failingSince = Infinity;
      member.excused = false;
    }
    this.rank(this.ranked);
  }

  /** `result` is the delay of a good probe. `since` is when the probe began. */
  probed(member: Member, result: number | "failed" | "unreachable", since: number): void {
    const now = this.clock.now();
    const delayMs = typeof result === "number" ? result : undefined;
    const scripted = this.scorer?.(member, delayMs);
    const excused = isExcused(member) || (isVouchedFor(member, now) && !wasUnreachable(member));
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
    if (delayMs !== undefined) {
      if (this.blind && member.excused) this.endOutage(now);
      member.steadyDelay = Math.min(delayMs, lastDelay(member, member.steadyDelay || delayMs));
    }
    member.lastScore = member.score ?? member.lastScore;
    member.delay = delayMs ?? "failed";
    member.failingSince = delayMs === undefined ? Math.min(member.failingSince, now) : Infinity;
    if (result === "unreachable") member.unreachableAt = now;
    if (delayMs !== undefined || since >= this.sightedAt) member.excused = false;
    this.rank(this.ranked);
  }

  /** Whether probes, or the script that scores them, say to try it last. */
  isDown(member: Member, now: number): boolean {
    if (member.score !== undefined || member.delay === "unknown") return false;
    // All stand alike then, or whichever back-off happened to end first would lead.
    if (this.cutOff && member.provenAt < member.unreachableAt) return true;
    return member.delay !== "failed" || !(this.blind || isExcused(member) || isVouchedFor(member, now));
  }

  /** Lower goes first. Among equals the settings' order decides, or under `spread` the site. */
  merit({ spec, lastScore, delay, setup, reply }: Member): number {
    if (this.strategy !== "best" && !this.scorer) return spec.scoreBase;
    if (lastScore !== undefined) return lastScore;
    if (this.scorer) return UNSCORED + spec.scoreBase;
    // One that no probe has passed may still be the primary. Until traffic has timed it, it follows its peers.
    const timed = delay === "failed" && reply.mean !== undefined;
    return Math.ceil(timed ? (reply.mean ?? 0) + (setup.mean ?? 0) : this.longestDelay + 1) + spec.scoreBase;
  }

  /** What failed through every upstream alike was the target or this host's own link. */
  private endOutage(now: number): void {
    this.sightedAt = now;
    for (const member of this.ranked) for (const health of Object.values(member.health)) health.pardon(now);
  }

  private rank(members: readonly Member[]): void {
    this.longestDelay = members.reduce((longest, member) => Math.max(longest, lastDelay(member, 0)), 0);
    this.ranked = members.toSorted((a, b) => this.merit(a) - this.merit(b) || a.position - b.position);
    // One that only checks its own server says nothing of the target.
    const witnesses = members.filter(({ spec }) => !spec.checksItself);
    this.blind = (witnesses.length > 0 ? witnesses : members).every((member) => member.delay === "failed");
    this.cutOff = members.every(wasUnreachable);
    if (this.blind && witnesses.length > 1) for (const member of witnesses) member.excused = true;
  }
}

/** Made out here, because a closure in `replace` would keep every member that was ever replaced. */
function dialerThrough(hop: Hop): Dialer {
  return chainDialer(hop.tag, () => (hop.member as Member).upstream);
}

/** Probes that fail while traffic gets through, or through every upstream alike, say nothing about this one. */
function isExcused({ excused, provenAt, failingSince }: Member): boolean {
  return excused || provenAt > failingSince;
}

function isVouchedFor({ provenAt }: Member, now: number): boolean {
  return now - provenAt < VOUCHED_MS;
}

/** In the present run of failed probes. */
function wasUnreachable({ unreachableAt, failingSince }: Member): boolean {
  return unreachableAt >= failingSince;
}

function lastDelay({ delay }: Member, otherwise: number): number {
  return typeof delay === "number" ? delay : otherwise;
}

/** A score moves too slowly to follow a change of `score base` by itself. */
function rebase(member: Member, points: number): void {
  if (member.score !== undefined) member.score += points;
  if (member.lastScore !== undefined) member.lastScore += points;
}

function identity({ tag, protocol, address, credentials }: UpstreamSpec): string {
  return JSON.stringify([tag, protocol, address, credentials]);
}
