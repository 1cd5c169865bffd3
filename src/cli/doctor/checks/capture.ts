// Whether any rule or route leads traffic to the gateway.
import { rulesOf } from "../../../system/firewall/model.js";
import { TABLE_NAME } from "../../../system/setup/ruleset.js";
import type { Finding, Fix } from "../finding.js";
import { capturing } from "../new-rules.js";
import type { Survey } from "../survey.js";
import { fromClients, isCaptured, isUplink, journeysOfKind, judged, lost, quoteRule } from "../traffic.js";

const check = "capture";

export function* capture(survey: Survey): Generator<Finding> {
  const { profile, journeys, links } = survey;
  if (!profile || !journeys) return;
  const hasTun = links.some(({ name }) => name === profile.tun);
  if (!profile.process && (profile.setup || (profile.tun !== undefined && !hasTun))) {
    yield { check, level: "note", message: "its rules and routes can be checked only while the gateway runs" };
  } else if (profile.tun !== undefined && !hasTun) {
    yield { check, level: "unknown", message: "the TUN interface is down, or not in this network namespace" };
  } else if (profile.setup || fromClients(survey, "TCP").length > 0) {
    yield* taken(survey);
  } else {
    yield* untaken(survey);
  }
}

function* taken(survey: Survey): Generator<Finding> {
  for (const journey of fromClients(survey, "TCP", "UDP", "DNS")) {
    const { trips, label, kind } = journey;
    const isTaken = trips.every((trip) => !trip.isLost && isCaptured(trip, survey));
    if (isTaken) yield { check, level: "ok", about: [label], message: "captured" };
    yield* lost(check, journey);
    if (!survey.profile?.setup || kind !== "TCP" || survey.gaps.length > 0) continue;
    yield* judged(journey, (trip) => {
      if (trip.route.kind !== "out" || survey.tables?.some(({ name }) => name === TABLE_NAME)) return undefined;
      const message = `the table ${TABLE_NAME} is gone, so it goes direct until the gateway puts it back; take "flush ruleset" out of /etc/nftables.conf`;
      return { check, level: "failure", message, commands: ["turnout reload"] };
    });
  }
}

function* untaken(survey: Survey): Generator<Finding> {
  const { profile, tables = [], gaps, tunHasRoutes } = survey;
  const all = journeysOfKind(survey, "TCP");
  const unknowns = all.flatMap((journey) => lost(check, journey));
  const some = journeysOfKind(survey, "any TCP").filter(({ trips }) => trips.some((trip) => isCaptured(trip, survey)));
  if (some.length > 0 || tunHasRoutes) {
    const message = "it is captured only for some addresses, ports or users, and that traffic is not followed further";
    return yield { check, level: "note", about: some.map(({ label }) => label), message };
  }
  if (unknowns.length > 0) return yield* unknowns;
  // Other checks say where that goes.
  if (gaps.length > 0 || all.some(({ trips }) => trips.some(({ diversion }) => diversion))) return;

  const ways = profile?.listeners.filter(({ kind }) => kind !== "other") ?? [];
  const unused = rulesOf(tables).find(({ target }) => ways.some(({ port }) => port === target?.port));
  const fix = fixFor(survey);
  if (unused) {
    const message = `no traffic gets as far as ${quoteRule(unused)}; check the names of its interfaces`;
    yield { check, level: "failure", message, ...fix };
  } else if (profile?.tun || ways.some(({ kind }) => kind === "tproxy")) {
    const what = profile?.tun ? `no route leads into ${profile.tun}` : "no TPROXY rule names the listener's port";
    yield { check, level: "failure", message: `${what}, so nothing is captured`, ...fix };
  } else if (ways.length === 0) {
    yield {
      check,
      level: "note",
      message: "it has no port for redirected traffic, so it serves only clients that ask for it",
    };
  } else {
    // A proxy has little use for a mark.
    const message = `no rule redirects to port ${ways[0]?.port}, so it serves only SOCKS and HTTP clients`;
    yield { check, level: profile?.mark ? "warning" : "note", message, ...fix };
  }
}

/** For the LANs, or on a host that has none for its own traffic. */
function fixFor(survey: Survey): Fix {
  const all = journeysOfKind(survey, "TCP", "UDP", "DNS", "local DNS");
  const lans = all.filter(({ link }) => link && !isUplink(link));
  const fixes = (lans.length > 0 ? lans : all.filter(({ link }) => !link)).map((journey) => capturing(journey, survey));
  const commands = fixes.flatMap((fix) => fix?.commands ?? []);
  return commands.length > 0 ? { commands } : { settings: ["--setup"] };
}
