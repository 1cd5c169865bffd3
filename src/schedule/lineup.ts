import type { Target } from "../upstream/upstream.js";
import type { Attempt } from "./attempt.js";
import type { Member } from "./member.js";

export interface Entrant {
  readonly member: Member;
  readonly target: Target;
  /** An attempt whose warm connection may be stale, which this repeats on a new one. */
  readonly repeats?: Attempt;
}

/** Who is still to be tried for one flow, best first. */
export class Lineup {
  private entrants: Entrant[];
  private lastResort: Entrant | undefined;

  constructor(candidates: readonly Member[], target: Target, lastResort: Member | undefined) {
    this.entrants = candidates.map((member) => ({ member, target }));
    this.lastResort = lastResort && { member: lastResort, target };
  }

  /** Whether there is one besides the last resort. */
  get hasRegular(): boolean {
    // A warm connection that has since shown life was only slow.
    while (this.entrants[0]?.repeats?.mayBeStale === false || this.entrants[0]?.member.drained) this.entrants.shift();
    return this.entrants.length > 0;
  }

  get isEmpty(): boolean {
    return !this.hasRegular && !this.lastResort;
  }

  take(): Entrant | undefined {
    if (this.hasRegular) return this.entrants.shift();
    const { lastResort } = this;
    this.lastResort = undefined;
    return lastResort;
  }

  clear(): void {
    this.entrants = [];
    this.lastResort = undefined;
  }

  /** Gives its upstream a second chance where the connection or the name may be to blame. */
  failed(attempt: Attempt): void {
    const { member, target } = attempt;
    if (attempt.mayBeStale) {
      if (!attempt.late) this.repeat(attempt, 0);
    } else if (target.original && mayBeBadName(attempt)) {
      this.entrants.unshift({ member, target: { ...target, host: target.original, original: undefined } });
    }
  }

  late(attempt: Attempt): void {
    if (!attempt.mayBeStale) return;
    // A peer goes first, since that helps whether the connection is stale or the upstream is frozen. A backup does not.
    const next = this.hasRegular ? this.entrants[0] : undefined;
    this.repeat(attempt, next?.member.isBackupFor(attempt.member) === false ? 1 : 0);
  }

  private repeat(attempt: Attempt, place: number): void {
    const { member, target } = attempt;
    member.spares.flush();
    this.entrants.splice(place, 0, { member, target, repeats: attempt });
  }
}

/** Servers such as `ssh -D` report an unreachable name by hanging up. */
function mayBeBadName({ readyAt, stream, member, failure }: Attempt): boolean {
  if (readyAt === undefined || stream || member.spec.address === "") return false;
  return failure?.fault === "destination" ? failure.reason !== "denied" : failure?.reason === "closed";
}
