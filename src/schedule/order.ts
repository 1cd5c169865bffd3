// The order in which upstreams are tried for one flow.
import type { Member } from "./member.js";
import type { Pool } from "./pool.js";
import { draw } from "./site-key.js";
import type { Site, SiteRecord } from "./sites.js";

/** An upstream is clearly better when it is ahead by both of these. */
const CLEAR_LEAD_MS = 30;
const CLEAR_LEAD_SHARE = 0.3;

/** From first tried to last. */
export const Standing = { good: 0, doubted: 1, avoided: 2, out: 3 } as const;
export type Standing = (typeof Standing)[keyof typeof Standing];

export interface Occasion {
  readonly site: Site;
  readonly family: 4 | 6;
  readonly now: number;
}

export function standingOf(member: Member, pool: Pool, { site, family, now }: Occasion): Standing {
  const health = member.health[family];
  const state = health.state(now);
  if (state === "ejected" || pool.isDown(member, now)) return Standing.out;
  if (site.find(member)?.isAvoided(now)) return Standing.avoided;
  if (state === "healthy" || site.exit === member) return Standing.good;
  // It is let back in through new sites, so that no site changes its exit for an upstream that may fail again.
  const onTrial = state === "recovering" && !site.exit && draw(site.key, "") < health.share(now);
  return onTrial ? Standing.good : Standing.doubted;
}

/** `allowed` is in the pool's order, and is taken over. */
export function order(allowed: Member[], pool: Pool, occasion: Occasion): Member[] {
  if (allowed.length < 2) return allowed;
  const { site } = occasion;
  if (pool.strategy === "spread") {
    const draws = new Map(allowed.map((member) => [member, draw(site.key, member.spec.tag)]));
    allowed.sort((a, b) => pool.merit(a) - pool.merit(b) || (draws.get(a) ?? 0) - (draws.get(b) ?? 0));
  }
  const good = allowed.filter((member) => standingOf(member, pool, occasion) === Standing.good);
  const leader = chooseLeader(good, pool, occasion);
  if (leader && leader !== good[0]) good.unshift(...good.splice(good.indexOf(leader), 1));
  if (good.length === allowed.length) return good;
  const others = allowed
    .map((member) => ({ member, standing: standingOf(member, pool, occasion) }))
    .filter(({ standing }) => standing !== Standing.good)
    .sort((a, b) => a.standing - b.standing);
  return good.concat(others.map(({ member }) => member));
}

/** A site keeps its exit unless another is pinned or clearly better. */
function chooseLeader(good: readonly Member[], pool: Pool, { site, now }: Occasion): Member | undefined {
  if (pool.pinned && good.includes(pool.pinned)) return pool.pinned;
  const [first] = good;
  const { exit } = site;
  if (!first || !exit || pool.strategy !== "best" || !good.includes(exit)) return first;
  if (pool.scorer) return pool.merit(first) < pool.merit(exit) ? first : exit;
  if (exit.isBackupFor(first)) return first;

  const own = site.find(exit);
  const timed = own?.isCurrent(now) ? site.records.filter((record) => record.isCurrent(now)) : [];
  for (const rival of timed) {
    if (own && !rival.member.isBackupFor(exit) && isFaster(rival, own) && good.includes(rival.member)) {
      return rival.member;
    }
  }
  // What the site itself has shown outweighs what probes say.
  if (first === exit || timed.some((record) => record.member === first)) return exit;
  return leadsClearly(pool.merit(first), pool.merit(exit), pool.merit(exit) - exit.spec.scoreBase) ? first : exit;
}

function isFaster(rival: SiteRecord, own: SiteRecord): boolean {
  const kind = rival.reply.mean !== undefined && own.reply.mean !== undefined ? "reply" : "accept";
  // The rival's record may be one lucky connection, so it is judged by its bad days.
  const rivalMs = rival[kind].bound;
  const ownMs = own[kind].mean;
  return rivalMs !== undefined && ownMs !== undefined && leadsClearly(rivalMs, ownMs, ownMs);
}

function leadsClearly(lower: number, higher: number, scale: number): boolean {
  return higher - lower > Math.max(CLEAR_LEAD_MS, CLEAR_LEAD_SHARE * scale);
}
