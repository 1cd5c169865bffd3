// Puts into words why an upstream stands where it does for one flow. It changes nothing.
import type { UpstreamState } from "../dashboard/api.js";
import type { Member } from "./member.js";
import { type Occasion, Standing, standingOf } from "./order.js";
import type { Pool } from "./pool.js";

type StandingName = keyof typeof Standing;

export interface Reasons {
  readonly standing: StandingName;
  /** The weightiest first. */
  readonly reasons: readonly string[];
}

/** The cause of a failure can name a site, so a `discreet` answer leaves it out. */
export function reasonsFor(member: Member, pool: Pool, occasion: Occasion, discreet = false): Reasons {
  const standing = standingOf(member, pool, occasion);
  const name = (Object.keys(Standing) as StandingName[]).find((key) => Standing[key] === standing) ?? "good";
  const reasons = [
    ...steering(member, pool, standing),
    ...health(member, pool, occasion, discreet),
    ...site(member, occasion),
    ...probes(member, pool, occasion, standing),
  ];
  return { standing: name, reasons };
}

function* steering(member: Member, pool: Pool, standing: Standing): Generator<string> {
  if (member.drained) yield "drained, so it gets no new connections";
  if (member !== pool.pinned) return;
  yield standing === Standing.good && !member.drained ? "pinned" : "pinned, but passed over for now";
}

/** In one word, as the API and the metrics give it. */
export function stateOf(member: Member, pool: Pool, occasion: Occasion): UpstreamState["state"] {
  if (member.drained) return "drained";
  const standing = standingOf(member, pool, occasion);
  if (standing === Standing.out) return "out";
  return standing === Standing.good && member.health[occasion.family].state(occasion.now) === "healthy"
    ? "good"
    : "doubted";
}

function* health(member: Member, pool: Pool, { family, now }: Occasion, discreet: boolean): Generator<string> {
  const health = member.health[family];
  const state = health.state(now);
  const cause = health.cause && !discreet ? `: ${health.cause}` : "";
  const extent = family === 6 ? " for IPv6" : "";
  if (state === "ejected") yield `set aside${extent}${cause}`;
  else if (state === "suspect") yield `has just failed${extent}${cause}`;
  else if (state === "recovering" && !member.drained && !pool.isDown(member, now)) {
    yield `being let back in${extent}, for ${Math.floor(100 * health.share(now))}% of new sites`;
  }
}

function* site(member: Member, { site, now }: Occasion): Generator<string> {
  const record = site.find(member);
  if (record?.isAvoided(now)) yield "failed or was outrun for this site";
  if (site.exit === member) yield "the site's present exit";
  if (!record?.isCurrent(now)) return;
  if (record.reply.mean !== undefined) yield `the site answers in ${Math.round(record.reply.mean)} ms`;
  else if (record.accept.mean !== undefined) yield `the site connects in ${Math.round(record.accept.mean)} ms`;
}

function* probes(member: Member, pool: Pool, { now }: Occasion, standing: Standing): Generator<string> {
  const { delay, score, spec } = member;
  const isDown = pool.isDown(member, now);
  if (delay === "unknown") yield "not probed";
  else if (delay !== "failed") yield `probed in ${Math.round(delay)} ms`;
  else if (standing === Standing.out || member.drained || score !== undefined) yield "fails its probes";
  else yield `fails its probes, ${excuse(member, pool)}`;
  if (isDown && delay !== "failed") yield "calc_score says that it is down";
  if (spec.scoreBase !== 0) yield `score base ${spec.scoreBase}`;
}

/** Why one that fails its probes is not out. */
function excuse({ provenAt, failingSince, unreachableAt }: Member, pool: Pool): string {
  if (pool.blind && pool.ranked.length > 1) return "as all do";
  return provenAt > Math.max(failingSince, unreachableAt) ? "but carries traffic" : "but is still tried";
}
