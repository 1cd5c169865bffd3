// What the checks of traffic have in common.
import type { ProfiledListener } from "../../gateway/doctor/profile.js";
import type { Chain, Rule } from "../../system/firewall/model.js";
import type { Trip } from "../../system/firewall/trip.js";
import type { Link } from "../../system/routes.js";
import type { Finding } from "./finding.js";
import { type Journey, type Kind, takes } from "./journeys.js";
import type { Survey } from "./survey.js";

const LONGEST_QUOTE = 120;

/** What `judge` finds of every trip stands. What it finds of only some hangs on a rule that is not understood. */
export function judged(journey: Journey, judge: (trip: Trip) => Finding | undefined): Finding[] {
  const { trips, label } = journey;
  const findings = trips.map((trip) => (trip.isLost ? undefined : judge(trip)));
  const first = findings.find(Boolean);
  if (!first) return [];
  const doubt = trips.find((trip) => trip.doubt)?.doubt;
  if (findings.every(Boolean) || !doubt) return [{ ...first, about: [label] }];
  if (first.level === "note") return [];
  const message = `cannot tell whether ${first.message}, because this rule is not understood: ${quoteRule(doubt)}`;
  return [{ check: first.check, level: "unknown", about: [label], message }];
}

/** For where a rule may have done anything with it. */
export function lost(check: string, { trips, label }: Journey): Finding[] {
  const rule = trips.find(({ isLost }) => isLost)?.doubt;
  return rule
    ? [{ check, level: "unknown", about: [label], message: `this rule is not understood: ${quoteRule(rule)}` }]
    : [];
}

export function nameChain({ table, name }: Chain): string {
  return `chain ${name} of ${table.tool} table ${table.tool === "nft" ? `${table.family} ` : ""}${table.name}`;
}

export function quoteRule({ text, chain }: Rule): string {
  return `"${text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE)}...` : text}" in ${nameChain(chain)}`;
}

export function journeysOfKind({ journeys = [] }: Survey, ...kinds: Kind[]): Journey[] {
  return journeys.filter(({ kind }) => kinds.includes(kind));
}

/** The listeners on the port that a rule has sent it to, and of the right kind. They may be on another address. */
export function listenersFor({ diversion, network }: Trip, { profile }: Survey): ProfiledListener[] {
  return (profile?.listeners ?? []).filter(({ kind, port, isNameServer, network: own }) => {
    if (port !== diversion?.port) return false;
    if (diversion.kind === "tproxy") return kind === "tproxy";
    return isNameServer || (kind === "redirect" && own === network);
  });
}

export function entersTun({ route }: Trip, { profile }: Survey): boolean {
  return route.kind === "out" && route.device === profile?.tun;
}

/** A rule or a route means it for the gateway. It may still not get there. */
export function isCaptured(trip: Trip, survey: Survey): boolean {
  return entersTun(trip, survey) || listenersFor(trip, survey).length > 0;
}

/** A rule sends it to a port of this host that nothing listens on. */
export function isSentNowhere(trip: Trip, { sockets }: Survey): boolean {
  const { diversion, route, network } = trip;
  if (!diversion || (diversion.kind === "redirect" && route.kind !== "local")) return false;
  return !sockets.some((bound) => bound.port === diversion.port && bound.network === network);
}

export function isUplink(link: Link | undefined): boolean {
  return link !== undefined && link.exits.length > 0;
}

function isMeantBySetup(link: Link | undefined, { profile }: Survey): boolean {
  if (!profile?.setup || !link) return profile?.setup?.thisHost ?? false;
  return profile.setup.lans.some((lan) => takesName(lan, link.name));
}

function takesName(pattern: string, name: string): boolean {
  return pattern.endsWith("*") ? name.startsWith(pattern.slice(0, -1)) : name === pattern;
}

/**
 * The journeys of those kinds from wherever TCP is captured. A rule that names no interface takes the uplink's traffic
 * too, but that has clients only on a router with no other link.
 */
export function fromClients(survey: Survey, ...kinds: Kind[]): Journey[] {
  const isTaken = ({ link, trips }: Journey) =>
    survey.profile?.setup ? isMeantBySetup(link, survey) : trips.some((trip) => isCaptured(trip, survey));
  const taken = journeysOfKind(survey, "TCP")
    .filter(isTaken)
    .map(({ link }) => link);
  const inner = taken.filter((link) => !isUplink(link));
  const origins = survey.profile?.setup || inner.length === 0 ? taken : inner;
  return journeysOfKind(survey, ...kinds).filter(({ link }) => origins.includes(link));
}

export function reaches({ host }: ProfiledListener, trip: Trip, link: Link | undefined): boolean {
  const to = trip.diversion?.host ?? trip.redirectAddress;
  // Of an interface's IPv6 addresses the kernel may choose any.
  const choices = to.family === 6 && link && !trip.diversion?.host ? link.addresses.map(({ ip }) => ip) : [to];
  return choices.some((ip) => ip.family === to.family && takes(host, ip));
}
