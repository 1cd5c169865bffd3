// A redirect and TPROXY need no forwarding. A TUN interface does, and so does all that is not captured.
import { shell } from "../../quoting.js";
import type { Finding } from "../finding.js";
import type { Journey } from "../journeys.js";
import type { Survey } from "../survey.js";
import { fromClients, isUplink, journeysOfKind, judged } from "../traffic.js";

export function* forwarding(survey: Survey): Generator<Finding> {
  const { profile } = survey;
  if (!profile || (profile.setup && !profile.process)) return;
  if (!profile.tun) {
    for (const journey of fromClients(survey, "UDP", "DNS")) {
      const isServed = fromClients(survey, "TCP").some(
        ({ link, family, trips }) =>
          link === journey.link && family === journey.family && trips.some(({ diversion }) => diversion),
      );
      if (isServed)
        yield* ifOff(journey, survey, "warning", "forwarding is off, and it is not captured, so it gets nowhere");
    }
  } else if (profile.setup) {
    for (const journey of fromClients(survey, "TCP")) {
      yield* ifOff(journey, survey, "failure", `forwarding is off, so it cannot get to ${profile.tun}`);
    }
  } else {
    // Nothing says that this host is meant to be a router.
    for (const journey of journeysOfKind(survey, "TCP").filter(({ link }) => !isUplink(link))) {
      yield* ifOff(journey, survey, "note", `forwarding is off, so it cannot get to ${profile.tun}`);
    }
  }
}

function ifOff(journey: Journey, { learners }: Survey, level: Finding["level"], message: string): Finding[] {
  const forLink = `net/ipv4/conf/${journey.link?.name}/forwarding=1`;
  const settings =
    journey.family === 4
      ? ["net.ipv4.ip_forward=1", forLink]
      : [...learners.map((name) => `net/ipv6/conf/${name}/accept_ra=2`), "net.ipv6.conf.all.forwarding=1"];
  const finding = { check: "forwarding", level, message, commands: [shell("sysctl", ...settings)] };
  return judged(journey, ({ route, diversion, drops }) =>
    route.kind === "unforwarded" && !diversion && drops.length === 0 ? finding : undefined,
  );
}
