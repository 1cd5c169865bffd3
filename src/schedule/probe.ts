import { formatDestination } from "../net/address.js";
import { asFailure, Failure } from "../net/failure.js";
import { onDemand } from "../net/on-demand.js";
import { Scope } from "../net/scope.js";
import type { ProbeTarget } from "../upstream/protocol.js";
import { Attempt } from "./attempt.js";
import type { Clock } from "./clock.js";
import { probeDns } from "./dns-probe.js";
import type { Member } from "./member.js";

const loadUrlProbe = onDemand<typeof import("./url-probe.js")>(import.meta.url, "./url-probe.js");

const DONE = new Failure("local", "cancelled", "the probe is over");

export interface FailedProbe {
  readonly failure: Failure;
  readonly target: string;
  /** The upstream itself failed, so the target is not in question. */
  readonly showsFault: boolean;
}

/**
 * Times a request through the upstream, from the start of a new connection to the answer. The targets are tried in
 * turn, from the one that answered last. Never rejects.
 */
export async function probe(member: Member, clock: Clock): Promise<number | FailedProbe> {
  if (member.spec.checksItself) return check(member, clock);
  const { probeTargets } = member.spec;
  for (let tried = 1; ; tried++) {
    const target = probeTargets[member.probeTurn % probeTargets.length] ?? member.spec.testDns;
    const result = await probeTarget(member, target, clock).catch((error: unknown) => ({
      failure: asFailure(error),
      target: formatDestination(target),
      showsFault: false,
    }));
    if (typeof result === "number" || result.showsFault) return result;
    member.probeTurn++;
    if (tried >= probeTargets.length) return result;
  }
}

async function check({ spec, upstream }: Member, clock: Clock): Promise<number | FailedProbe> {
  const [scope, startedAt] = [new Scope(), clock.now()];
  const late = new Failure("upstream", "timeout", `it did not answer within ${spec.maxWaitMs / 1000} s`);
  const limit = clock.after(spec.maxWaitMs, () => scope.abort(late));
  try {
    await upstream.check?.(scope);
    return clock.now() - startedAt;
  } catch (error) {
    return { failure: scope.failure ?? asFailure(error), target: "its server", showsFault: true };
  } finally {
    limit.cancel();
    scope.abort(DONE);
  }
}

async function probeTarget(member: Member, target: ProbeTarget, clock: Clock): Promise<number | FailedProbe> {
  const { url } = target;
  const attempt = new Attempt(member, target, clock);
  const limit = clock.after(member.spec.maxWaitMs, () => attempt.scope.abort(attempt.timeoutFailure));
  try {
    await (url ? loadUrlProbe().probeUrl(attempt, url) : probeDns(attempt));
    return clock.now() - attempt.startedAt;
  } catch (error) {
    attempt.failure = asFailure(error);
    return {
      failure: attempt.failure,
      target: url?.origin ?? formatDestination(target),
      showsFault: attempt.showsFault,
    };
  } finally {
    limit.cancel();
    attempt.scope.abort(DONE);
  }
}
