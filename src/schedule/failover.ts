// The events that tell of traffic moving from one upstream to another.
import { events } from "../observe/events.js";
import { type Member, tagOf } from "./member.js";
import type { Outcome } from "./race.js";
import type { Plan } from "./scheduler.js";

/** Being outrun by one that started abreast is no failover. */
export function reportFailover({ attempts, winner }: Outcome<unknown>, plan: Plan, direct: Member): void {
  if (!winner) return;
  const heir = tagOf(winner.member, direct);
  const losers = attempts.slice(0, attempts.indexOf(winner)).filter(({ member }) => member !== winner.member);
  // An upstream's last attempt speaks for it.
  for (const { member, failure, late } of new Map(losers.map((attempt) => [attempt.member, attempt])).values()) {
    if (failure || late) reportMove(member, heir, plan, failure?.message ?? "it was late");
  }
}

export function reportMove({ spec }: Member, heir: string, { name, target }: Plan, cause: string): void {
  events.add("failover", `${heir} took over from ${spec.tag}: ${cause}`, spec.tag, name ?? String(target.host));
}

export function reportEjection(member: Member, family: 4 | 6, cause: string): void {
  const { tag } = member.spec;
  if (member.reportedOut !== 4) member.reportedOut = family;
  events.add("ejected", `${tag} is set aside${family === 6 ? " for IPv6" : ""}: ${cause}`, tag);
}

/** Says nothing of one that was not reported out. */
export function reportReturn(member: Member, proof: string): void {
  const { tag } = member.spec;
  if (member.reportedOut !== undefined) events.add("restored", `${tag} is back: ${proof}`, tag);
  member.reportedOut = undefined;
}
