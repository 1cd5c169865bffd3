// How a download leaves this host.
import { NOTHING_SNIFFED } from "../../intake/sniff.js";
import { type Destination, formatDestination } from "../../net/address.js";
import { Failure } from "../../net/failure.js";
import { LOOPBACK } from "../../net/ip.js";
import { pipe } from "../../net/pipe.js";
import type { Scope } from "../../net/scope.js";
import type { Stream } from "../../net/stream.js";
import { tagOf } from "../../schedule/member.js";
import type { Plan, Scheduler } from "../../schedule/scheduler.js";
import type { Wish } from "../aim.js";
import { Rejection, type Router, requireReach } from "../router.js";

const FIX = 'check the URL, or choose a way with "via TAG" or "via direct"';

export interface Routing {
  /** Has the settings in force. */
  readonly router: Router;
  readonly scheduler: Scheduler;
}

/** The connections of one download. */
export class WayOut {
  /** The upstream that the last one took. */
  tag: string | undefined = undefined;
  private readonly routing: Routing;
  private readonly via: string | undefined;
  private readonly failures: number;

  /** `failures` counts the downloads that have just failed. */
  constructor(routing: Routing, via: string | undefined, failures: number) {
    this.routing = routing;
    this.via = via;
    this.failures = failures;
  }

  /** A destination that the user has not named is kept off this host and private networks. */
  async open(destination: Destination, isNamed: boolean, scope: Scope): Promise<Stream> {
    const { scheduler } = this.routing;
    const source = { host: LOOPBACK, port: 0 };
    const plan = this.plan({ source, listenPort: 0, destination, user: undefined, reach: isNamed ? "any" : "public" });
    const [patientClient] = pipe();
    const outcome = await scheduler.dial(plan, undefined, patientClient, scope);
    const last = outcome.winner ?? outcome.attempts.findLast(({ failure }) => failure === outcome.failure);
    this.tag = last && tagOf(last.member, scheduler.direct);
    if (outcome.winner) return outcome.stream;
    const { fault, reason, message } = outcome.failure;
    throw new Failure(fault, reason, `cannot connect to ${formatDestination(destination)}: ${message}; ${FIX}`);
  }

  private plan(wish: Wish): Plan {
    if (this.via === undefined) return this.planByRules(wish);
    const { router, scheduler } = this.routing;
    const aim = router.naming.aim(wish, NOTHING_SNIFFED);
    requireReach(aim);
    const isDirect = this.via === "direct" && !scheduler.pool.ranked.some(({ spec }) => spec.tag === "direct");
    return { ...scheduler.plan(aim.target, aim.name, ({ spec }) => spec.tag === this.via, isDirect), steered: true };
  }

  /** An upstream can connect and still be no use, as when the site bars its address, so they take turns at retries. */
  private planByRules(wish: Wish): Plan {
    try {
      const plan = this.routing.router.route(wish, NOTHING_SNIFFED, undefined);
      const first = this.failures % Math.max(1, plan.candidates.length);
      if (first === 0) return plan;
      return {
        ...plan,
        candidates: [...plan.candidates.slice(first), ...plan.candidates.slice(0, first)],
        steered: true,
      };
    } catch (error) {
      if (!(error instanceof Rejection)) throw error;
      const to = formatDestination(wish.destination);
      throw new Error(`cannot connect to ${to}: ${error.message}; "via TAG" or "via direct" goes around the rules`);
    }
  }
}
