// How the upstreams stand for no flow in particular, as the API, the metrics and the health check tell it.
import type { Member } from "./member.js";
import { type Occasion, Standing, standingOf } from "./order.js";
import type { Pool } from "./pool.js";
import { Site } from "./sites.js";

const IN_USE_MS = 600_000;

/** A new site, of IPv4 unless the traffic is all IPv6. */
export function typicalOccasion(pool: Pool, now: number): Occasion {
  return { site: new Site(""), family: familiesInUse(pool, now)[0], now };
}

/** Those that are not drained, and not out for every family in use. */
export function usableMembers(pool: Pool, now: number): Member[] {
  const occasions = familiesInUse(pool, now).map((family) => ({ site: new Site(""), family, now }));
  return pool.ranked.filter(
    (member) => !member.drained && occasions.some((occasion) => standingOf(member, pool, occasion) !== Standing.out),
  );
}

/** Nothing ever fails in a family that nobody uses, so its health says nothing. */
function familiesInUse({ ranked }: Pool, now: number): readonly [4 | 6, ...Array<4 | 6>] {
  const isUsed = (family: 4 | 6) => ranked.some(({ health }) => now - health[family].heardAt < IN_USE_MS);
  if (!isUsed(6)) return [4];
  return isUsed(4) ? [4, 6] : [6];
}
