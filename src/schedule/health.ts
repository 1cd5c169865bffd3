import type { SiteKey } from "./site-key.js";

const FAULT_WEIGHT = 2;
const SUSPECT_WEIGHT = 2;
const EJECT_WEIGHT = 3;
const STRIKE_MEMORY_MS = 60_000;
const FIRST_BACKOFF_MS = 2000;
const LONGEST_BACKOFF_MS = 120_000;
const SHORTEST_RECOVERY_MS = 10_000;
/** Health that has lasted so long starts the back-off from the beginning again. */
const FORGIVEN_MS = 120_000;

export type HealthState = "healthy" | "suspect" | "ejected" | "recovering";

/**
 * What real traffic of one address family has shown about an upstream.
 *
 *     healthy -> suspect -> ejected -> recovering -> healthy
 *
 * A fault is a failure that can only be the upstream's. A miss is a failure for a site that another upstream then
 * reached; each site counts once, so one blocked site cannot eject anything.
 */
export class Health {
  /** The last thing that went wrong. */
  cause = "";
  ejections = 0;
  /** When a destination last answered through it. */
  heardAt = -Infinity;
  private faults = 0;
  private missedSites: SiteKey[] = [];
  private struckAt = -Infinity;
  private pardonedAt = -Infinity;
  private ejectedAt = -Infinity;
  private ejectedUntil = -Infinity;
  private ejectedForFaults = false;
  private backoffMs = 0;

  state(now: number): HealthState {
    if (now < this.ejectedUntil) return "ejected";
    if (this.weight(now) >= SUSPECT_WEIGHT) return "suspect";
    return now < this.recoveredAt ? "recovering" : "healthy";
  }

  /** While recovering, the growing share of new sites that it may lead for. */
  share(now: number): number {
    return (now - this.ejectedUntil) / (this.recoveredAt - this.ejectedUntil);
  }

  /** Returns whether this ejected it. `since` is when the failed attempt began. */
  fault(now: number, since: number, cause: string): boolean {
    if (!this.admitStrike(now, since, cause)) return false;
    this.faults++;
    return this.ejectIfDue(now);
  }

  /** Returns whether this ejected it. */
  miss(now: number, since: number, site: SiteKey, cause: string): boolean {
    // If it has carried something since, the trouble is with this site alone.
    if (this.heardAt > since || !this.admitStrike(now, since, cause)) return false;
    if (!this.missedSites.includes(site)) this.missedSites.push(site);
    return this.ejectIfDue(now);
  }

  /** It accepted a request made at `since`, which shows that it is there but not that it carries anything. */
  reached(now: number, since: number): void {
    this.faults = 0;
    if (this.ejectedForFaults) this.readmit(now, since);
  }

  /** A destination answered through it at `heardAt` or later, in an attempt begun at `since`. */
  proven(now: number, since: number, heardAt: number): void {
    this.heardAt = Math.max(this.heardAt, heardAt);
    if (since < this.struckAt) return;
    this.faults = 0;
    if (this.missedSites.length > 0) this.missedSites = [];
    this.readmit(now, since);
  }

  /** A probe got through, which clears doubt but does not shorten a back-off. */
  probed(): void {
    this.faults = 0;
  }

  /** Forgets what went wrong, in attempts still under way too. */
  pardon(now: number): void {
    this.pardonedAt = now;
    this.ejectedUntil = -Infinity;
    this.clearStrikes();
  }

  /** Starts a back-off, twice as long as the last if that was recent. */
  eject(now: number): void {
    if (now < this.ejectedUntil) return;
    const relapse = now < this.recoveredAt + FORGIVEN_MS;
    this.backoffMs = relapse ? Math.min(2 * this.backoffMs, LONGEST_BACKOFF_MS) : FIRST_BACKOFF_MS;
    this.ejections++;
    this.ejectedAt = now;
    this.ejectedUntil = now + this.backoffMs;
    this.ejectedForFaults = this.missedSites.length === 0;
    this.clearStrikes();
  }

  private get recoveredAt(): number {
    return this.ejectedUntil + Math.max(this.backoffMs, SHORTEST_RECOVERY_MS);
  }

  private weight(now: number): number {
    return now - this.struckAt > STRIKE_MEMORY_MS ? 0 : FAULT_WEIGHT * this.faults + this.missedSites.length;
  }

  /** Attempts from before the end of an ejection only repeat what is known. */
  private admitStrike(now: number, since: number, cause: string): boolean {
    if (since < this.ejectedUntil || since < this.pardonedAt) return false;
    if (this.weight(now) === 0) this.clearStrikes();
    this.struckAt = now;
    this.cause = cause;
    return true;
  }

  private ejectIfDue(now: number): boolean {
    const due = this.weight(now) >= EJECT_WEIGHT;
    if (due) this.eject(now);
    return due;
  }

  /** An ejected upstream is tried only when the others have failed, so one that then works is needed. */
  private readmit(now: number, since: number): void {
    if (now < this.ejectedUntil && since > this.ejectedAt) this.ejectedUntil = now;
  }

  private clearStrikes(): void {
    this.faults = 0;
    this.missedSites = [];
  }
}
