// Moves a UDP flow's datagrams, and keeps it on a way that works. No datagram is ever sent twice.
import type { Failure } from "../net/failure.js";
import type { Ending, RelayObserver } from "../net/relay.js";
import { Scope } from "../net/scope.js";
import { Backlog } from "../net/udp/backlog.js";
import type { Datagrams } from "../net/udp/datagrams.js";
import { reportMove } from "../schedule/failover.js";
import type { Member } from "../schedule/member.js";
import type { Plan } from "../schedule/scheduler.js";
import type { UdpScheduler } from "../schedule/udp-scheduler.js";
import { CUT } from "./connections.js";
import { SWEEP_MS } from "./udp-flows.js";
import { Leg, type LegOwner } from "./udp-leg.js";

const MOST_LEGS = 3;
/** A datagram that follows so late, with no answer between, is the client asking again. */
const LEAST_RETRY_MS = 200;
/** For the first answer to a question, and for any answer to a flow that used to get them. */
const PATIENCE_MS = 2000;
/** A resolver asks for both kinds of address at once. */
const MOST_BRIEF_ANSWERS = 2;

export interface UdpCourse {
  readonly scheduler: UdpScheduler;
  readonly plan: Plan;
  readonly client: Datagrams;
  /** It is DNS or QUIC, whose clients always get an answer and ask again without one. */
  readonly asks: boolean;
  readonly idleMs: number;
  /** The same, for one that had an answer to each datagram and has not gone on. */
  readonly doneMs: number;
  readonly observer: RelayObserver & { moved(to: Member): void };
}

/**
 * Until a flow that `asks` has its first answer, each repeat by its client goes through the next candidate while the
 * earlier ones still listen. The first to answer keeps the flow.
 */
export class UdpRelay implements LegOwner {
  private readonly course: UdpCourse;
  /** The last one sends. Empty once the flow is over. */
  private legs: Leg[] = [];
  private untried: readonly Member[];
  private opening: { readonly scope: Scope; readonly backlog: Backlog } | undefined = undefined;
  private first: Leg | undefined = undefined;
  private questions = 0;
  private answers = 0;
  private isAnswered = false;
  /** See `Swept`. */
  isLasting = false;
  sent = 0;
  received = 0;
  private hasSent = false;
  private hasReceived = false;
  private idleMs = 0;
  /** Since the first datagram that has had no answer. */
  private waitedMs = 0;

  /** `untried` are the candidates that have not failed it yet. */
  constructor(course: UdpCourse, untried: readonly Member[]) {
    this.course = course;
    this.untried = course.asks ? untried.slice(0, MOST_LEGS - 1) : [];
  }

  /** The one that it sends through. */
  get member(): Member | undefined {
    return this.legs.at(-1)?.member;
  }

  addLeg(member: Member, way: Datagrams, backlog: readonly Buffer[]): void {
    const leg = new Leg(member, way, this);
    this.first ??= leg;
    this.legs.push(leg);
    leg.start();
    for (const payload of backlog) this.pass(payload);
  }

  /** From the client. */
  send(payload: Buffer): void {
    this.isLasting ||= this.isAnswered;
    if (this.untried.length > 0 && !this.opening && this.isRepeat()) void this.tryNext();
    if (this.opening) this.opening.backlog.add(payload);
    else this.pass(payload);
  }

  answered(leg: Leg, payload: Buffer): void {
    if (!this.isAnswered) this.settleOn(leg);
    this.isLasting ||= ++this.answers > MOST_BRIEF_ANSWERS;
    this.hasReceived = true;
    this.received += payload.length;
    this.course.client.send(payload);
  }

  broke(leg: Leg, failure: Failure | undefined): void {
    // Or else an upstream that accepts each flow and then drops it would be chosen for ever.
    if (failure?.fault === "upstream" && !this.isAnswered) leg.member.udp.unanswered(leg.openedAt, performance.now());
    if (this.legs.length === 1) {
      this.finish(failure ? "upstream-failed" : "finished");
      return;
    }
    this.legs = this.legs.filter((other) => other !== leg);
    leg.close(true);
  }

  /** See `Swept`. */
  sweep(): boolean {
    const { hasSent, hasReceived } = this;
    const [leg] = this.legs;
    this.hasSent = this.hasReceived = false;
    if (hasReceived) leg?.member.udp.heard(performance.now());
    this.idleMs = hasSent || hasReceived ? 0 : this.idleMs + SWEEP_MS;
    this.waitedMs = hasReceived || (!hasSent && this.waitedMs === 0) ? 0 : this.waitedMs + SWEEP_MS;
    const isDone = this.isAnswered && !this.isLasting && this.answers >= this.questions;
    if (this.idleMs >= (isDone ? this.course.doneMs : this.course.idleMs)) this.finish("finished");
    else if (leg && this.waitedMs >= PATIENCE_MS) this.waitedInVain(leg, hasSent);
    return hasSent || hasReceived;
  }

  finish(ending: Ending): void {
    const { scheduler, plan, observer } = this.course;
    const legs = this.legs.splice(0);
    if (!legs[0]) return;
    if (this.isAnswered) scheduler.left(plan, legs[0].member);
    this.stopOpening();
    for (const leg of legs) leg.close(ending === "upstream-failed");
    observer.ended(ending, this.sent, this.received);
  }

  private pass(payload: Buffer): void {
    this.hasSent = true;
    this.questions++;
    this.sent += payload.length;
    this.legs[this.legs.length - 1]?.send(payload);
  }

  private isRepeat(): boolean {
    const leg = this.legs.at(-1);
    return leg !== undefined && performance.now() - leg.openedAt > LEAST_RETRY_MS + 2 * leg.member.steadyDelay;
  }

  private async tryNext(): Promise<void> {
    const { scheduler, plan } = this.course;
    this.untried = this.untried.filter(({ retired, drained }) => !retired && !drained);
    if (this.untried.length === 0) return;
    const opening = { scope: new Scope(), backlog: new Backlog() };
    this.opening = opening;
    const outcome = await scheduler.associate({ ...plan, candidates: this.untried, orDirect: false }, opening.scope);
    if (this.opening !== opening) return outcome.winner?.scope.abort(CUT);
    this.opening = undefined;
    this.untried = this.untried.filter((other) => !outcome.attempts.some(({ member }) => member === other));
    if (outcome.winner) this.addLeg(outcome.winner.member, outcome.stream, opening.backlog.take());
    else for (const payload of opening.backlog.take()) this.pass(payload);
  }

  private settleOn(winner: Leg): void {
    const { scheduler, plan, observer } = this.course;
    const now = performance.now();
    const place = this.legs.indexOf(winner);
    for (const [index, leg] of this.legs.entries()) {
      if (index < place) leg.member.udp.unanswered(leg.openedAt, now);
      if (index !== place) leg.close(index < place);
    }
    if (this.first && winner !== this.first) {
      observer.moved(winner.member);
      reportMove(this.first.member, winner.member.spec.tag, plan, "no UDP came back");
    }
    this.first = undefined;
    this.legs = [winner];
    this.untried = [];
    this.isAnswered = true;
    winner.member.udp.heard(now);
    scheduler.joined(plan, winner.member);
    for (const payload of this.stopOpening()) this.pass(payload);
  }

  private stopOpening(): Buffer[] {
    const { opening } = this;
    this.opening = undefined;
    opening?.scope.abort(CUT);
    return opening?.backlog.take() ?? [];
  }

  private waitedInVain({ member, openedAt }: Leg, isStillSending: boolean): void {
    const { scheduler, plan, asks } = this.course;
    // Silence through all of them is the destination's. If one does answer, `settleOn` blames those before it.
    const isAllTried = this.legs.length > 1 && this.legs.length >= plan.candidates.length;
    const isToBlame = asks && !this.isAnswered && !isAllTried;
    if (isToBlame && this.waitedMs === PATIENCE_MS) member.udp.unanswered(openedAt, performance.now());
    // The client's next datagram starts a new flow.
    const mayMove = isStillSending && this.legs.length === 1 && !this.opening;
    if (mayMove && scheduler.fellSilent(member, plan)) this.finish("upstream-failed");
  }
}
