// What the outcome of a flow teaches about upstreams and sites. An upstream is blamed only for what can only be its
// fault, or for failing where another then succeeded; so a dead site or an impatient client teaches nothing.
import { log } from "../observe/log.js";
import type { Attempt } from "./attempt.js";
import type { Clock } from "./clock.js";
import { reportEjection, reportReturn } from "./failover.js";
import type { Member } from "./member.js";
import type { Outcome } from "./race.js";
import { formatSite } from "./site-key.js";
import type { Site } from "./sites.js";

/** Sending this much with no answer is an upload, not a request. */
const LONGEST_REQUEST = 64 * 1024;
/** A client that leaves sooner has not waited for an answer. */
const LEAST_SILENCE_MS = 900;

/** What is kept of a flow while it is relayed. */
export interface Passage {
  readonly member: Member;
  readonly site: Site;
  readonly family: 4 | 6;
  readonly startedAt: number;
  /** The destination was heard from before the relay began. */
  readonly answered: boolean;
}

export class Lessons {
  private readonly clock: Clock;
  private readonly onDoubt: (member: Member) => void;

  /** `onDoubt` is told of each upstream that traffic has cast doubt on. */
  constructor(clock: Clock, onDoubt: (member: Member) => void) {
    this.clock = clock;
    this.onDoubt = onDoubt;
  }

  raced({ attempts, winner }: Outcome, site: Site, family: 4 | 6, hadHello: boolean): void {
    site.seemsDead = !winner || (hadHello && !winner.answered);
    for (const attempt of attempts) if (attempt !== winner) this.lost(attempt, winner, site, family);
    if (winner) this.won(winner, site, family);
  }

  /** For a flow that began without a hello, the end is the first chance to know whether anything came back. */
  relayed(passage: Passage, sent: number, received: number, upstreamFailed: boolean): void {
    if (passage.answered) return;
    const { member, site, startedAt } = passage;
    const now = this.clock.now();
    if (received > 0) {
      this.proven(passage, startedAt);
    } else if (sent > 0 && sent <= LONGEST_REQUEST && (upstreamFailed || now - startedAt >= LEAST_SILENCE_MS)) {
      const record = site.record(member);
      record.missed(now, startedAt, false);
      record.pending = { since: startedAt, what: "it accepted, but nothing came back" };
    }
  }

  /** A failure that is the upstream's own, whatever the destination or its family. */
  fault(member: Member, since: number, cause: string): void {
    const now = this.clock.now();
    member.spares.flush();
    member.health[6].fault(now, since, cause);
    if (member.health[4].fault(now, since, cause)) this.announce(member, 4, cause);
  }

  private won(winner: Attempt, site: Site, family: 4 | 6): void {
    const { member, startedAt, readyAt = startedAt, acceptedAt = readyAt, endedAt = acceptedAt, answered } = winner;
    const record = site.record(member);
    record.workedAt = endedAt;
    const replyMs = answered ? endedAt - readyAt : undefined;
    record.add(acceptedAt - readyAt, replyMs, member.steadyDelay);
    member.add(acceptedAt - readyAt, replyMs, member.steadyDelay);
    member.health[4].reached(endedAt, startedAt);
    member.health[6].reached(endedAt, startedAt);
    if (answered) this.proven({ member, site, family, startedAt, answered }, endedAt);
    if (member.reportedOut === family && member.health[family].state(endedAt) !== "ejected") {
      reportReturn(member, "it carries traffic again");
    }
  }

  private lost(attempt: Attempt, winner: Attempt | undefined, site: Site, family: 4 | 6): void {
    const { member, failure, startedAt } = attempt;
    if (failure && attempt.showsFault) {
      this.fault(member, startedAt, failure.message);
      this.onDoubt(member);
    }
    if (!winner || winner.member === member) return;
    const failed = failure?.fault === "upstream" || failure?.fault === "destination";
    const outrun = !failure && attempt.late && winner.startedAt > startedAt;
    // A stale connection that failed was followed by a fresh one, which speaks for the upstream.
    if (failed ? attempt.mayBeStale : !outrun) return;

    const record = site.record(member);
    record.missed(this.clock.now(), startedAt, failed);
    if (attempt.showsFault) return;
    this.onDoubt(member);
    if (attempt.mayBeStale) return;
    const what = failure?.message ?? "it was late";
    // Many servers say "connected" before they have tried, so that alone does not show that the site is alive.
    const isClear = winner.answered || attempt.readyAt === undefined || member.delay === "failed";
    if (isClear) this.miss(member, startedAt, site, family, what);
    else record.pending = { since: startedAt, what };
  }

  /** The answer came at `heardAt` or later. */
  private proven({ member, site, family, startedAt }: Passage, heardAt: number): void {
    member.provenAt = Math.max(member.provenAt, startedAt);
    member.health[family].proven(this.clock.now(), startedAt, heardAt);
    site.seemsDead = false;
    site.record(member).proven();
    for (const other of site.records) {
      if (!other.pending || other.pending.since > startedAt) continue;
      this.miss(other.member, other.pending.since, site, family, other.pending.what);
      this.onDoubt(other.member);
      other.pending = undefined;
    }
  }

  private miss(member: Member, since: number, site: Site, family: 4 | 6, what: string): void {
    const cause = `${what} for ${formatSite(site.key)}, which another upstream reached`;
    const ejected = member.health[family].miss(this.clock.now(), since, site.key, cause);
    if (ejected) this.announce(member, family, cause);
  }

  private announce(member: Member, family: 4 | 6, cause: string): void {
    const { spec } = member;
    const extent = family === 6 ? " for IPv6" : "";
    reportEjection(member, family, cause);
    log.limited("warn", `ejected ${spec.tag}${extent}`, `upstream ${spec.tag} is set aside${extent}: ${cause}`);
  }
}
