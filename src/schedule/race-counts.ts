import { totals } from "../observe/totals.js";
import type { Attempt } from "./attempt.js";

/** Counts a race that is over, from the times that it took anyway. */
export function countRace(attempts: readonly Attempt[], winner: Attempt | undefined): void {
  for (const attempt of attempts) {
    const { counters } = attempt.member;
    if (attempt === winner) counters.attempts.won++;
    else if (attempt.failure?.fault === "destination") counters.attempts.unreachable++;
    else if (attempt.failure) counters.attempts.failed++;
    else if (winner) counters.attempts.lost++;
    else counters.attempts.abandoned++;
    if (attempt.late) counters.lateAttempts++;
    if (attempt.overtakes) totals.hedges[attempt === winner ? "won" : "lost"]++;
  }
  // A UDP flow has no stream, and nothing worth timing.
  if (!winner?.stream) return;
  const { startedAt, acceptedAt = startedAt, endedAt = acceptedAt } = winner;
  const begunAt = attempts[0]?.startedAt ?? startedAt;
  totals.connect.add(acceptedAt - begunAt);
  if (!winner.answered) return;
  totals.firstByte.add(endedAt - begunAt);
  winner.member.counters.firstByte.add(endedAt - startedAt);
}
