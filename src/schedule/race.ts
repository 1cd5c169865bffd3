// The hedged dial. The best candidate starts; the next starts when one fails or the newest is late; the first to
// answer wins. No payload is sent here but a replayable hello, so a loser has had nothing that matters.

import { asFailure, Failure } from "../net/failure.js";
import type { Scope } from "../net/scope.js";
import type { Stream } from "../net/stream.js";
import { Attempt } from "./attempt.js";
import type { Clock, Timer } from "./clock.js";
import { LEAST_PATIENCE_MS } from "./hedging.js";
import type { Entrant, Lineup } from "./lineup.js";
import { countRace } from "./race-counts.js";

const MOST_AT_ONCE = 4;
const LONGEST_RACE_MS = 60_000;
const LOST = new Failure("local", "cancelled", "another attempt won");
const NO_CANDIDATE = new Failure("local", "other", "no upstream is allowed for it");

export interface Course<Way> {
  /** Its last resort starts only when all before it have failed or outlasted `max wait`. */
  readonly lineup: Lineup;
  /** How many start together. */
  readonly abreast: number;
  /** Watched, so that the race ends when it leaves. */
  readonly client?: Stream;
  run(attempt: Attempt, entrant: Entrant): Promise<Way>;
  lateAt(attempt: Attempt): number;
  /** Asked before each hedge; says whether it may start, and whether that was charged to the budget. */
  allowHedge(running: readonly Attempt[]): "paid" | "free" | "no";
}

/** Every attempt but the winner is over and released. */
export type Outcome<Way = Stream> = { readonly attempts: readonly Attempt[] } & (
  | { readonly winner: Attempt; readonly stream: Way; readonly failure?: undefined }
  | { readonly winner?: undefined; readonly failure: Failure }
);

/** Never rejects. Aborting `scope` ends it without a winner. */
export function race<Way>(course: Course<Way>, clock: Clock, scope: Scope): Promise<Outcome<Way>> {
  return new Promise((resolve) => new Race(course, clock, resolve).start(scope));
}

class Race<Way> {
  private readonly course: Course<Way>;
  private readonly clock: Clock;
  private readonly resolve: (outcome: Outcome<Way>) => void;
  private readonly attempts: Attempt[] = [];
  private running: Attempt[] = [];
  private timer: Timer | undefined = undefined;
  private over = false;
  private clientWatch: Promise<void> | undefined = undefined;
  /** The client has sent more, or its end, so the destination may be waiting for that rather than slow. */
  private clientMovedOn = false;

  constructor(course: Course<Way>, clock: Clock, resolve: (outcome: Outcome<Way>) => void) {
    this.course = course;
    this.clock = clock;
    this.resolve = resolve;
  }

  start(scope: Scope): void {
    scope.onAbort((failure) => this.finish({ attempts: this.attempts, failure }));
    if (this.over) return;
    const { lineup, abreast } = this.course;
    do this.advance();
    while (this.running.length < abreast && lineup.hasRegular);
    // Nothing can be late sooner, so the usual race never works out its exact patience.
    if (!this.over) this.reviewIn(LEAST_PATIENCE_MS);
  }

  /** Starts the next entrant if it may start, and ends the race if nothing is left. */
  private advance(): void {
    if (this.running.length === 0 || this.course.lineup.hasRegular) this.launch();
    if (this.running.length === 0) this.finish({ attempts: this.attempts, failure: this.verdict() });
  }

  private launch(): Attempt | undefined {
    const entrant = this.course.lineup.take();
    if (!entrant) return undefined;
    const attempt = new Attempt(entrant.member, entrant.target, this.clock);
    this.attempts.push(attempt);
    this.running.push(attempt);
    this.course.run(attempt, entrant).then(
      (stream) => this.win(attempt, stream),
      (error: unknown) => this.fail(attempt, asFailure(error)),
    );
    // Replaced now, the connection is ready again by the time this flow has its answer.
    if (attempt.warm) entrant.member.warm();
    return attempt;
  }

  private win(winner: Attempt, stream: Way): void {
    if (this.stop(winner)) this.finish({ attempts: this.attempts, winner, stream });
  }

  private fail(attempt: Attempt, failure: Failure): void {
    if (!this.stop(attempt)) return;
    attempt.failure = failure;
    attempt.scope.abort(failure);
    this.course.lineup.failed(attempt);
    this.advance();
  }

  /** False if it had already stopped. */
  private stop(attempt: Attempt): boolean {
    if (attempt.endedAt !== undefined) return false;
    attempt.endedAt = this.clock.now();
    this.running = this.running.filter((other) => other !== attempt);
    return true;
  }

  private reviewIn(ms: number): void {
    this.timer = this.clock.after(ms, () => this.review());
  }

  /** Acts on whatever has taken too long. */
  private review(): void {
    const { lineup, client } = this.course;
    const now = this.clock.now();
    this.clientWatch ??= client && this.watchClient(client);
    for (const attempt of this.running) {
      if (!attempt.late && now >= this.course.lateAt(attempt)) {
        attempt.late = true;
        lineup.late(attempt);
      }
    }
    if (now - (this.attempts[0]?.startedAt ?? now) >= LONGEST_RACE_MS) lineup.clear();
    for (const attempt of this.running) {
      if (!attempt.stream && now >= attempt.deadline) this.fail(attempt, attempt.timeoutFailure);
    }
    if (this.over) return;

    const overdue = this.running.every((attempt) => now >= attempt.deadline);
    const [oldest] = this.running;
    if (!lineup.isEmpty) {
      if (overdue) this.relieve();
      else if (this.running.at(-1)?.late) this.hedge();
    } else if (oldest?.stream && oldest.late) {
      // A slow site is not a dead one: what is left standing is relayed, and gets as long as the client gives it.
      const waitedOut = overdue && (this.clientMovedOn || now - oldest.startedAt >= LONGEST_RACE_MS);
      if (this.running.length === 1 || waitedOut) oldest.stream.interrupt();
    }
    this.reviewIn(this.untilNextReview(now));
  }

  private hedge(): void {
    if (!this.course.lineup.hasRegular || this.running.length >= Math.max(MOST_AT_ONCE, this.course.abreast)) return;
    const allowed = this.course.allowHedge(this.running);
    const attempt = allowed !== "no" && this.launch();
    if (!attempt) return;
    attempt.overtakes = true;
    attempt.hedge = allowed === "paid";
  }

  /** All have accepted and stayed silent for `max wait`. The oldest stays in, in case the site is only slow. */
  private relieve(): void {
    const [, second] = this.running;
    if (second && this.running.length >= MOST_AT_ONCE && this.stop(second)) {
      second.failure = second.timeoutFailure;
      second.scope.abort(second.failure);
    }
    this.launch();
  }

  private untilNextReview(now: number): number {
    // The regular round catches what no deadline announces: a budget refilled, a stage passed, a client moved on.
    let ms = LEAST_PATIENCE_MS;
    for (const attempt of this.running) {
      const dueIn = (attempt.late ? attempt.deadline : Math.min(this.course.lateAt(attempt), attempt.deadline)) - now;
      if (dueIn > 0 && dueIn < ms) ms = dueIn;
    }
    return ms;
  }

  private async watchClient(client: Stream): Promise<void> {
    try {
      const more = await client.read();
      if (more) client.unread(more);
      this.clientMovedOn = true;
    } catch (error) {
      this.finish({ attempts: this.attempts, failure: asFailure(error) });
    }
  }

  /** What an upstream said about the destination tells the client more than what went wrong with an upstream. */
  private verdict(): Failure {
    const failures = this.attempts.flatMap((attempt) => attempt.failure ?? []);
    return failures.findLast(({ fault }) => fault === "destination") ?? failures.at(-1) ?? NO_CANDIDATE;
  }

  private finish(outcome: Outcome<Way>): void {
    if (this.over) return;
    this.over = true;
    this.timer?.cancel();
    for (const loser of this.running) {
      this.stop(loser);
      loser.scope.abort(LOST);
    }
    countRace(this.attempts, outcome.winner);
    if (!this.clientWatch) {
      this.resolve(outcome);
      return;
    }
    // Bytes that the watch has just read must be back in the stream before it is relayed.
    this.course.client?.interrupt();
    void this.clientWatch.then(() => this.resolve(outcome));
  }
}
