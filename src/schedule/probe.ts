import { formatDestination } from "../net/address.js";
import { asFailure, Failure } from "../net/failure.js";
import { Attempt } from "./attempt.js";
import type { Clock } from "./clock.js";
import { probeDns } from "./dns-probe.js";
import type { Member } from "./member.js";

const DONE = new Failure("local", "cancelled", "the probe is over");

export type ProbeResult =
  | { readonly delayMs: number }
  | {
      readonly delayMs?: undefined;
      readonly failure: Failure;
      readonly target: string;
      /** The upstream itself failed, so the target is not in question. */
      readonly showsFault: boolean;
    };

/** Times a request through the upstream, from the start of a new connection to the answer. Never rejects. */
export async function probe(member: Member, clock: Clock): Promise<ProbeResult> {
  const attempt = new Attempt(member, member.spec.testDns, clock);
  const limit = clock.after(member.spec.maxWaitMs, () => attempt.scope.abort(attempt.timeoutFailure));
  try {
    await probeDns(attempt);
    return { delayMs: clock.now() - attempt.startedAt };
  } catch (error) {
    attempt.failure = asFailure(error);
    return { failure: attempt.failure, target: formatDestination(attempt.target), showsFault: attempt.showsFault };
  } finally {
    limit.cancel();
    attempt.scope.abort(DONE);
  }
}
