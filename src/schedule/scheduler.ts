import { Failure } from "../net/failure.js";
import type { Scope } from "../net/scope.js";
import type { Stream } from "../net/stream.js";
import { directUpstream } from "../upstream/direct.js";
import type { UpstreamSpec } from "../upstream/protocol.js";
import type { Host, Target } from "../upstream/upstream.js";
import type { Attempt } from "./attempt.js";
import type { Clock } from "./clock.js";
import { reportFailover } from "./failover.js";
import { HedgeBudget, LEAST_PATIENCE_MS, lateAt } from "./hedging.js";
import { Lessons, type Passage } from "./lessons.js";
import { Lineup } from "./lineup.js";
import { Member } from "./member.js";
import { type Occasion, order, Standing, standingOf } from "./order.js";
import { Pool } from "./pool.js";
import { Prober } from "./prober.js";
import { type Outcome, race } from "./race.js";
import type { Scorer } from "./score.js";
import { siteKey } from "./site-key.js";
import { Site, Sites } from "./sites.js";
import type { Strategy } from "./strategy.js";
import { UdpScheduler } from "./udp-scheduler.js";

const DIRECT_SPEC: UpstreamSpec = {
  tag: "direct",
  protocol: "DIRECT",
  address: "",
  details: {},
  credentials: "",
  fingerprint: "",
  testDns: { host: "", port: 0 },
  probeTargets: [],
  maxWaitMs: 30_000,
  scoreBase: 0,
  warm: 0,
  capabilities: new Set(),
  create: directUpstream,
};

const ALL_DRAINED = new Failure("local", "other", "every upstream is drained, or not allowed for it");

export interface Tuning {
  readonly strategy: Strategy;
  readonly scorer: Scorer | undefined;
  readonly probeMs: number;
  readonly probeLimit: number;
  readonly hedgeAfterMs: number;
  readonly nParallel: number;
}

/** Where one flow is to go, and through whom. */
export interface Plan extends Occasion {
  readonly target: Target;
  /** The site's canonical name, if known. */
  readonly name: string | undefined;
  /** Best first. */
  readonly candidates: readonly Member[];
  /** Go direct once the candidates have failed. */
  readonly orDirect: boolean;
  /** A script chose another leader, which says nothing about where the site's other flows should go. */
  readonly steered?: boolean;
}

/** Chooses among the upstreams, dials through them, and learns from what happens. */
export class Scheduler {
  /** The way out for flows that policy sends direct. It is not in the pool, and nothing is learnt about it. */
  readonly direct: Member;
  readonly pool: Pool;
  readonly udp: UdpScheduler;
  private readonly clock: Clock;
  private readonly dialer: Host;
  private readonly sites = new Sites();
  private readonly budget = new HedgeBudget();
  private readonly lessons: Lessons;
  private readonly prober: Prober;
  private hedgeAfterMs = LEAST_PATIENCE_MS;
  private nParallel = 0;

  constructor(clock: Clock, dialer: Host, probeRoundDone: () => void) {
    this.clock = clock;
    this.dialer = dialer;
    this.direct = new Member(DIRECT_SPEC, directUpstream(dialer), clock);
    this.pool = new Pool(clock);
    this.lessons = new Lessons(clock, (member) => this.prober.rota.soon(member, 0));
    this.prober = new Prober(clock, this.pool, this.lessons, probeRoundDone);
    const probeSoon = (member: Member): void => this.prober.rota.soon(member, 0);
    this.udp = new UdpScheduler({ clock, pool: this.pool, direct: this.direct, probeSoon });
  }

  configure(specs: readonly UpstreamSpec[], tuning: Tuning): void {
    const { strategy, scorer, probeMs, probeLimit, hedgeAfterMs, nParallel } = tuning;
    this.hedgeAfterMs = hedgeAfterMs;
    this.udp.hedgeAfterMs = hedgeAfterMs;
    this.nParallel = nParallel;
    this.pool.strategy = strategy;
    this.pool.scorer = scorer;
    this.pool.replace(specs, this.dialer);
    if (probeMs === 0) this.pool.forgetProbes();
    const listed = this.pool.ranked.toSorted((a, b) => a.position - b.position);
    this.prober.rota.configure(listed, probeMs, probeLimit);
  }

  /** Stops probing and releases warm connections. Flows go on. */
  close(): void {
    this.prober.rota.configure([], 0, 1);
    for (const member of this.pool.ranked) member.retire();
  }

  /** The upstreams as a new IPv4 site would try them, and then those that are drained. */
  ranking(): Member[] {
    const ordered = order([...this.pool.ranked], this.pool, { site: new Site(""), family: 4, now: this.clock.now() });
    return ordered.sort((a, b) => Number(a.drained) - Number(b.drained));
  }

  /** Resolves once it has been probed, even if probing is off. */
  probeNow(member: Member): Promise<void> {
    return this.prober.rota.now(member);
  }

  /** `name` is the site's canonical name, if known. Planning changes nothing. */
  plan(target: Target, name: string | undefined, allows: (member: Member) => boolean, orDirect: boolean): Plan {
    const now = this.clock.now();
    const { host } = target;
    const site = this.sites.peek(siteKey(host, name), now);
    const family = typeof host === "string" ? 4 : host.family;
    const able = this.pool.ranked.filter(
      (member) => !member.drained && allows(member) && member.spec.serves?.(target) !== false,
    );
    const candidates = order(able, this.pool, { site, family, now });
    return { target, name, site, family, now, candidates, orDirect };
  }

  /** `hello` must be safe to send more than once; the winner has been sent it. Never rejects. */
  async dial(plan: Plan, hello: Buffer | undefined, client: Stream, scope: Scope): Promise<Outcome> {
    const { target, site, family, candidates } = plan;
    if (candidates.length === 0 && !plan.orDirect && this.pool.hasDrained)
      return { attempts: [], failure: ALL_DRAINED };
    if (candidates.length > 0) this.sites.keep(site, plan.now);
    this.budget.earn();
    const outcome = await race(
      {
        lineup: new Lineup(candidates, target, plan.orDirect ? this.direct : undefined),
        client,
        run: (attempt, { member, repeats }) => attempt.run(hello, repeats ? undefined : member.spares.take()),
        abreast: hello ? this.nParallel : 1,
        lateAt: (attempt) => lateAt(attempt, site, hello !== undefined, this.hedgeAfterMs),
        allowHedge: (running) => this.allowHedge(running, plan, hello !== undefined),
      },
      this.clock,
      scope,
    );
    if (outcome.attempts.length > 1) reportFailover(outcome, plan, this.direct);
    if (candidates.length > 0) this.lessons.raced(outcome, site, family, hello !== undefined);
    if (outcome.winner && outcome.winner.member !== this.direct) this.settle(outcome.winner, plan);
    return outcome;
  }

  /** A flow has ended, having moved so many bytes. */
  relayed(passage: Passage, sent: number, received: number, upstreamFailed: boolean): void {
    if (passage.member !== this.direct) this.lessons.relayed(passage, sent, received, upstreamFailed);
  }

  private allowHedge(running: readonly Attempt[], plan: Plan, hasHello: boolean): "paid" | "free" | "no" {
    const { site, family, candidates } = plan;
    const occasion = { site, family, now: this.clock.now() };
    const hasHope = (member: Member): boolean => standingOf(member, this.pool, occasion) < Standing.avoided;
    // Other flows have meanwhile shown that these are not going to answer.
    if (!running.some(({ member }) => hasHope(member)) && candidates.some(hasHope)) return "free";
    // File sharing and scans try dead addresses by the hundred, and send no hello.
    const likelyAlive = !site.seemsDead && (hasHello || site.exit !== undefined);
    return this.budget.spend(likelyAlive) ? "paid" : "no";
  }

  private settle(winner: Attempt, plan: Plan): void {
    const { site, family, candidates } = plan;
    const { member } = winner;
    const [leader = member, runnerUp] = candidates;
    if (winner.hedge) this.budget.refund();
    // An exit that was merely outrun this once keeps the site.
    const occasion = { site, family, now: this.clock.now() };
    const moves = leader !== site.exit || standingOf(leader, this.pool, occasion) !== Standing.good;
    if (moves && !isDetour(plan)) site.exit = member;
    member.warm();
    // A hedge is only as quick as the runner-up, but a backup is not to be touched while the primary works.
    const isPeer = member === leader && runnerUp && !runnerUp.isBackupFor(leader);
    if (isPeer && standingOf(runnerUp, this.pool, occasion) === Standing.good) runnerUp.warm();
  }
}

/** Whether policy kept this flow off the exit that the site's other flows are using, as a rule for one device does. */
function isDetour({ site, candidates, steered, now }: Plan): boolean {
  const { exit } = site;
  if (steered) return true;
  return exit !== undefined && !exit.retired && !candidates.includes(exit) && site.find(exit)?.isCurrent(now) === true;
}
