import { Timings } from "./estimate.js";
import type { Member } from "./member.js";
import type { SiteKey } from "./site-key.js";

const MOST_SITES = 10_000;
/** Finding the oldest in a `Map` walks past all that were deleted, so room is made for many at a time. */
const SWEPT_SITES = 9_900;
const MOST_RECORDS = 8;
const SITE_MEMORY_MS = 3600_000;
const TIMING_MEMORY_MS = 600_000;
const REORDER_GAP_MS = 10_000;
/** One late answer may be one lost packet. */
const MISSES_TO_AVOID = 2;
const FIRST_AVOIDANCE_MS = 30_000;
const LONGEST_AVOIDANCE_MS = 1800_000;

/** How one upstream has done for one site. */
export class SiteRecord extends Timings {
  readonly member: Member;
  workedAt = -Infinity;
  /** A failure that counts against the upstream only if the site then answers through another. */
  pending: { readonly since: number; readonly what: string } | undefined = undefined;
  private missedAt = -Infinity;
  private misses = 0;
  private avoidedUntil = -Infinity;
  private avoidanceMs = 0;

  constructor(member: Member) {
    super();
    this.member = member;
  }

  isAvoided(now: number): boolean {
    return now < this.avoidedUntil;
  }

  isCurrent(now: number): boolean {
    return now - this.workedAt < TIMING_MEMORY_MS;
  }

  /** `outright` is a failure, as against mere lateness. `since` is when the attempt began. */
  missed(now: number, since: number, outright: boolean): void {
    // Connections that were under way together met the same stall.
    if (!outright && since < this.missedAt) return;
    this.missedAt = now;
    this.misses += outright ? MISSES_TO_AVOID : 1;
    if (this.misses < MISSES_TO_AVOID || this.isAvoided(now)) return;
    this.avoidanceMs = Math.min(2 * this.avoidanceMs || FIRST_AVOIDANCE_MS, LONGEST_AVOIDANCE_MS);
    this.avoidedUntil = now + this.avoidanceMs;
  }

  proven(): void {
    this.misses = this.avoidanceMs = 0;
    this.avoidedUntil = -Infinity;
    this.pending = undefined;
  }
}

export class Site {
  readonly key: SiteKey;
  /** The upstream that the site sees connections come from. */
  exit: Member | undefined = undefined;
  /** The last flow got nowhere through any upstream. */
  seemsDead = false;
  records: SiteRecord[] = [];
  usedAt = 0;
  listedAt = -Infinity;

  constructor(key: SiteKey) {
    this.key = key;
  }

  find(member: Member): SiteRecord | undefined {
    for (const record of this.records) if (record.member === member) return record;
    return undefined;
  }

  record(member: Member): SiteRecord {
    const known = this.find(member);
    if (known) return known;
    const record = new SiteRecord(member);
    const kept = this.records.filter((other) => !other.member.retired);
    // Built to size: there may be thousands of these arrays, and `push` reserves room for 17.
    this.records = kept.slice(1 - MOST_RECORDS).concat(record);
    return record;
  }
}

/** The sites seen lately, least recently used first. */
export class Sites {
  private readonly sites = new Map<SiteKey, Site>();
  private sweptAt = 0;

  get size(): number {
    return this.sites.size;
  }

  /** Changes nothing: a site that is not known comes back blank. */
  peek(key: SiteKey, now: number): Site {
    const known = this.sites.get(key);
    return known && now - known.usedAt < SITE_MEMORY_MS ? known : new Site(key);
  }

  keep(site: Site, now: number): void {
    site.usedAt = now;
    if (now - site.listedAt < REORDER_GAP_MS) return;
    site.listedAt = now;
    this.sites.delete(site.key);
    this.sites.set(site.key, site);
    if (this.sites.size <= MOST_SITES && now - this.sweptAt < REORDER_GAP_MS) return;
    this.sweptAt = now;
    const most = this.sites.size > MOST_SITES ? SWEPT_SITES : MOST_SITES;
    for (const oldest of this.sites.values()) {
      if (this.sites.size <= most && now - oldest.usedAt < SITE_MEMORY_MS) break;
      this.sites.delete(oldest.key);
    }
  }
}
