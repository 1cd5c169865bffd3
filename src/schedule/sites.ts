import { Timings } from "./estimate.js";
import type { Member } from "./member.js";
import type { SiteKey } from "./site-key.js";

const MOST_SITES = 10_000;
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
  /** It carried a request and no answer, and no other upstream has yet shown whether the site would answer. */
  silentSince: number | undefined = undefined;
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

  /** `outright` is a failure, as against mere lateness. */
  missed(now: number, outright: boolean): void {
    this.misses += outright ? MISSES_TO_AVOID : 1;
    if (this.misses < MISSES_TO_AVOID || this.isAvoided(now)) return;
    this.avoidanceMs = Math.min(2 * this.avoidanceMs || FIRST_AVOIDANCE_MS, LONGEST_AVOIDANCE_MS);
    this.avoidedUntil = now + this.avoidanceMs;
  }

  proven(): void {
    this.misses = this.avoidanceMs = 0;
    this.avoidedUntil = -Infinity;
    this.silentSince = undefined;
  }
}

export class Site {
  readonly key: SiteKey;
  /** The upstream that the site sees connections come from. */
  exit: Member | undefined = undefined;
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
    for (const oldest of this.sites.values()) {
      if (this.sites.size <= MOST_SITES && now - oldest.usedAt < SITE_MEMORY_MS) break;
      this.sites.delete(oldest.key);
    }
  }
}
