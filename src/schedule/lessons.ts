// What the outcome of a flow teaches about upstreams and sites. An upstream is blamed only for what can only be its
// fault, or for failing where another then succeeded; so a dead site or an impatient client teaches nothing.
import { log } from "../observe/log.js";
import type { Attempt } from "./attempt.js";
import type { Clock } from "./clock.js";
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

  raced({ attempts, winner }: Outcome, site: Site, family: 4 | 6): void {
    for (const attempt of attempts) if (attempt !== winner) this.lost(attempt, winner, site, family);
    if (winner) this.won(winner, site, family);
  }

  /** For a flow that began without a hello, the end is the first chance to know whether anything came back. */
  relayed(passage: Passage, sent: number, received: number, upstreamFailed: boolean): void {
    if (passage.answered) return;
    const { member, site, startedAt } = passage;
    const now = this.clock.now();
    if (received > 0) {
      this.proven(passage);
    } else if (sent > 0 && sent <= LONGEST_REQUEST && (upstreamFailed || now - startedAt >= LEAST_SILENCE_MS)) {
      const record = site.record(member);
      record.missed(now, false);
      record.silentSince = startedAt;
    }
  }

  /** A failure that is the upstream's own, whatever the destination or its family. */
  fault(member: Member, since: number, cause: string): void {
    const now = this.clock.now();
    member.spares.flush();
    member.health[6].fault(now, since, cause);
    if (member.health[4].fault(now, since, cause)) this.announce(member, "", cause);
  }

  private won(winner: Attempt, site: Site, family: 4 | 6): void {
    const { member, startedAt, readyAt = startedAt, acceptedAt = readyAt, endedAt = acceptedAt, answered } = winner;
    const record = site.record(member);
    record.workedAt = endedAt;
    record.accept.add(acceptedAt - readyAt);
    member.accept.add(acceptedAt - readyAt);
    member.health[4].reached(endedAt, startedAt);
    member.health[6].reached(endedAt, startedAt);
    if (answered) {
      record.reply.add(endedAt - readyAt);
      member.reply.add(endedAt - readyAt);
      this.proven({ member, site, family, startedAt, answered });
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

    site.record(member).missed(this.clock.now(), failed);
    if (attempt.showsFault) return;
    if (attempt.mayBeStale) this.onDoubt(member);
    else this.miss(member, startedAt, site, family, failure?.message ?? "it was late");
  }

  private proven({ member, site, family, startedAt }: Passage): void {
    const now = this.clock.now();
    member.provenAt = Math.max(member.provenAt, startedAt);
    member.health[family].proven(now, startedAt);
    site.record(member).proven();
    for (const other of site.records) {
      if (other.silentSince === undefined || other.silentSince > startedAt) continue;
      this.miss(other.member, other.silentSince, site, family, "it accepted, but nothing came back");
      other.silentSince = undefined;
    }
  }

  private miss(member: Member, since: number, site: Site, family: 4 | 6, what: string): void {
    const cause = `${what} for ${formatSite(site.key)}, which another upstream reached`;
    const ejected = member.health[family].miss(this.clock.now(), since, site.key, cause);
    if (ejected) this.announce(member, family === 6 ? " for IPv6" : "", cause);
    this.onDoubt(member);
  }

  private announce({ spec }: Member, extent: string, cause: string): void {
    log.limited("warn", `ejected ${spec.tag}${extent}`, `upstream ${spec.tag} is set aside${extent}: ${cause}`);
  }
}
