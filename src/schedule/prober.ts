import { events } from "../observe/events.js";
import { log } from "../observe/log.js";
import type { Clock } from "./clock.js";
import { reportEjection, reportReturn } from "./failover.js";
import type { Lessons } from "./lessons.js";
import type { Member } from "./member.js";
import type { Pool } from "./pool.js";
import { type FailedProbe, probe } from "./probe.js";
import { ProbeRota } from "./probe-rota.js";
import { sampleScore } from "./score.js";

const FIRST_RETRY_MS = 2000;
const SETTLING_GAP_MS = 1000;
/** A score that is within this of what probes now measure has got over a failure. */
const SETTLED_POINTS = 20;

/** Probes the upstreams, scores the results, and follows up on those that are down or just back. */
export class Prober {
  readonly rota: ProbeRota;
  private readonly clock: Clock;
  private readonly pool: Pool;
  private readonly lessons: Lessons;
  /** Their scores are still on the way down from the penalty for a failed probe. */
  private readonly settling = new WeakSet<Member>();

  constructor(clock: Clock, pool: Pool, lessons: Lessons, roundDone: () => void) {
    this.clock = clock;
    this.pool = pool;
    this.lessons = lessons;
    this.rota = new ProbeRota(clock, { probe: (member) => this.probe(member), roundDone });
  }

  private async probe(member: Member): Promise<void> {
    const startedAt = this.clock.now();
    const result = await probe(member, this.clock);
    if (member.retired) return;
    member.probes.add(typeof result === "number" ? result : result.failure.message);
    // Without a rota, nothing would ever correct what one probe had said.
    if (!this.rota.isOn) return;
    if (typeof result === "number") this.passed(member, result, startedAt);
    else if (result.failure.fault !== "local") this.failed(member, result, startedAt);
    else log.limited("warn", "probe", `cannot probe ${member.spec.tag}: ${result.failure.message}`);
  }

  private passed(member: Member, delayMs: number, startedAt: number): void {
    const hadFailed = member.delay === "failed";
    if (hadFailed) {
      log.info(`upstream ${member.spec.tag} passes probes again`);
      if (!this.pool.scorer) this.settling.add(member);
    }
    const wasBlind = this.pool.blind;
    this.pool.probed(member, delayMs, startedAt);
    if (hadFailed) reportReturn(member, "it passes probes again");
    // The others are given the benefit of the doubt until they have been asked again.
    if (wasBlind && !this.pool.blind)
      for (const other of this.pool.ranked) if (other !== member) this.rota.soon(other, 0);
    log.debug(`upstream ${member.spec.tag}: delay ${delayMs.toFixed(1)} ms, score ${member.score ?? "none"}`);
    for (const health of Object.values(member.health)) health.probed();
    // At one step for each regular probe, the penalty would take twenty minutes to wear off.
    if ((member.score ?? 0) - sampleScore(member, delayMs) <= SETTLED_POINTS) this.settling.delete(member);
    if (this.settling.has(member)) this.rota.soon(member, SETTLING_GAP_MS);
  }

  private failed(member: Member, { failure, target, showsFault }: FailedProbe, startedAt: number): void {
    const isNews = member.delay !== "failed";
    const advice = showsFault
      ? ""
      : `. If it does not allow ${target}, give it a "test url" or a "test dns" of its own`;
    log[isNews ? "warn" : "debug"](
      `upstream ${member.spec.tag} failed its probe of ${target}: ${failure.message}${advice}`,
    );
    this.pool.probed(member, showsFault ? "unreachable" : "failed", startedAt);
    if (isNews) this.reportFailure(member, `it failed its probe of ${target}: ${failure.message}`);
    if (showsFault) this.lessons.fault(member, startedAt, failure.message);
    // Waiting as long again as it has been down doubles the gap each time.
    this.rota.soon(member, Math.max(FIRST_RETRY_MS, this.clock.now() - member.failingSince));
    // If the target or this host's link is what is down, the sooner the others show it, the less traffic moves.
    const witness =
      isNews && this.pool.ranked.find((other) => typeof other.delay === "number" && !other.spec.checksItself);
    if (witness) this.rota.soon(witness, 0);
  }

  private reportFailure(member: Member, cause: string): void {
    if (this.pool.isDown(member, this.clock.now())) reportEjection(member, 4, cause);
    else events.add("error", `${member.spec.tag} is still in use, though ${cause}`, member.spec.tag);
  }
}
