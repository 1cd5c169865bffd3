// What differs for UDP: who can carry it, how a way is opened, and what there is to learn without a handshake.
import type { Scope } from "../net/scope.js";
import type { Datagrams } from "../net/udp/datagrams.js";
import { keyOf } from "../net/udp/keys.js";
import type { Attempt } from "./attempt.js";
import type { Clock } from "./clock.js";
import { reportFailover } from "./failover.js";
import { HedgeBudget, LEAST_PATIENCE_MS, UNKNOWN_PATIENCE_MS } from "./hedging.js";
import { Lineup } from "./lineup.js";
import type { Member } from "./member.js";
import { type Occasion, Standing, standingOf } from "./order.js";
import type { Pool } from "./pool.js";
import { type Outcome, race } from "./race.js";
import type { Plan } from "./scheduler.js";

/** How long an upstream may be silent on all its flows before it is probed, and how often that may happen. */
const QUIET_MS = 2000;
const QUESTION_GAP_MS = 10_000;

interface Surroundings {
  readonly clock: Clock;
  readonly pool: Pool;
  readonly direct: Member;
  probeSoon(member: Member): void;
}

export class UdpScheduler {
  hedgeAfterMs = LEAST_PATIENCE_MS;
  private readonly around: Surroundings;
  /** Not TCP's, which a flood of UDP flows would use up. */
  private readonly budget = new HedgeBudget();
  /** The upstream that each client's socket is using, so that its other flows can have the same outside port. */
  private readonly exits = new Map<string, { readonly member: Member; flows: number }>();

  constructor(around: Surroundings) {
    this.around = around;
  }

  /** Makes a plan for UDP of the one that TCP would get. Changes nothing. */
  adapt(plan: Plan): Plan {
    const { client } = plan.target;
    const exit = client && this.exits.get(keyOf(client))?.member;
    const rank = (member: Member): number => (this.isSound(member, plan) ? Number(member !== exit) : 2);
    const candidates = plan.candidates.filter(({ spec }) => spec.carriesUdp).sort((a, b) => rank(a) - rank(b));
    // While TCP has a way, that there is none for UDP is no reason to go around it.
    const isOut = (member: Member): boolean => standingOf(member, this.around.pool, plan) === Standing.out;
    return { ...plan, candidates, orDirect: plan.orDirect && plan.candidates.every(isOut) };
  }

  /** The hedged dial. No payload is sent. Never rejects. */
  async associate(plan: Plan, scope: Scope): Promise<Outcome<Datagrams>> {
    const { candidates, target, orDirect } = plan;
    const { around, budget } = this;
    const { clock, direct } = around;
    budget.earn();
    const outcome = await race(
      {
        lineup: new Lineup(candidates, target, orDirect ? direct : undefined),
        abreast: 1,
        run: (attempt) => attempt.associate(),
        lateAt: (attempt) => lateAt(attempt, this.hedgeAfterMs),
        allowHedge: () => (budget.spend(true) ? "paid" : "no"),
      },
      clock,
      scope,
    );
    if (outcome.attempts.length > 1) reportFailover(outcome, plan, direct);
    if (outcome.winner?.hedge) budget.refund();
    for (const { member, failure, late, startedAt } of outcome.attempts) {
      if (member === direct || member === outcome.winner?.member) continue;
      if (failure?.fault === "upstream") member.udp.doubt(clock.now());
      else if (late && outcome.winner) member.udp.unanswered(startedAt, clock.now());
      if (late || failure?.fault === "upstream") this.question(member);
    }
    return outcome;
  }

  /** Call `left` for each. */
  joined({ target: { client } }: Plan, member: Member): void {
    if (!client || member === this.around.direct) return;
    const exit = this.exits.get(keyOf(client));
    if (exit?.member === member) exit.flows++;
    else if (!exit) this.exits.set(keyOf(client), { member, flows: 1 });
  }

  left({ target: { client } }: Plan, member: Member): void {
    if (!client) return;
    const exit = this.exits.get(keyOf(client));
    if (exit?.member === member && --exit.flows === 0) this.exits.delete(keyOf(client));
  }

  /** A flow that used to get answers is sending in vain. True if it would do better to start afresh. */
  fellSilent(member: Member, { candidates, site, family }: Plan): boolean {
    const occasion = { site, family, now: this.around.clock.now() };
    if (member === this.around.direct || occasion.now - member.udp.heardAt < QUIET_MS) return false;
    this.question(member);
    return (
      !this.isSound(member, occasion) && candidates.some((other) => !other.drained && this.isSound(other, occasion))
    );
  }

  private question(member: Member): void {
    const now = this.around.clock.now();
    if (now - member.udp.questionedAt < QUESTION_GAP_MS) return;
    member.udp.questionedAt = now;
    this.around.probeSoon(member);
  }

  private isSound(member: Member, occasion: Occasion): boolean {
    if (member.retired || member.udp.isDoubted(occasion.now)) return false;
    return standingOf(member, this.around.pool, occasion) !== Standing.out;
  }
}

/** Opening a way takes about as many round trips as a probe, or fewer. */
function lateAt({ member: { delay }, startedAt, deadline }: Attempt, leastMs: number): number {
  const patience = typeof delay === "number" ? 2 * delay : UNKNOWN_PATIENCE_MS;
  return Math.min(startedAt + Math.max(patience, leastMs), deadline);
}
