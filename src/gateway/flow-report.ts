import { formatDestination } from "../net/address.js";
import type { Failure } from "../net/failure.js";
import { events } from "../observe/events.js";
import { log } from "../observe/log.js";
import { totals } from "../observe/totals.js";
import { type Member, tagOf } from "../schedule/member.js";
import type { Outcome } from "../schedule/race.js";
import type { Wish } from "./aim.js";

const failedThrough = new WeakMap<Failure, string>();

export function describeFlow({ source, destination, network }: Wish): string {
  return `${network ? "UDP from " : ""}${formatDestination(source)} to ${formatDestination(destination)}`;
}

/** The failure of a dial that nobody won, to be thrown. Notes whose it was, for `reportFailure`. */
export function failureOf({ attempts, failure }: Outcome<unknown> & { failure: Failure }, direct: Member): Failure {
  const attempt = attempts.findLast((each) => each.failure === failure);
  if (attempt) failedThrough.set(failure, tagOf(attempt.member, direct));
  return failure;
}

/** Logs and counts why a flow was not carried. `name` is the one that it sent, if any. */
export function reportFailure(flow: Wish, failure: Failure, name?: string): void {
  const { fault, reason, message } = failure;
  const line = `${describeFlow(flow)}: ${message}`;
  if (reason === "cancelled" || fault === "client") {
    log.debug(line);
    return;
  }
  totals.unserved[flow.network ?? "tcp"][fault]++;
  log.limited(fault === "destination" ? "info" : "warn", `${flow.network} ${fault} ${reason}`, line);
  addError(flow, name, failedThrough.get(failure), message);
}

/** For a flow that was relayed, and ended with its hello unanswered. */
export function reportSilence(flow: Wish, name: string | undefined, tag: string): void {
  addError(flow, name, tag, "it was accepted, but nothing came back");
}

function addError(
  { network, destination }: Wish,
  name: string | undefined,
  tag: string | undefined,
  cause: string,
): void {
  const what = `${network ? "UDP" : "a connection"} to port ${destination.port}${tag === undefined ? "" : ` through ${tag}`}`;
  events.add("error", `${what} failed: ${cause}`, tag, name ?? String(destination.host));
}
