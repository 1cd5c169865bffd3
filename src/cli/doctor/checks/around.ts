// Traffic that leaves by the ordinary route, from where other traffic is captured.
import { DNS_PORT } from "../../../net/address.js";
import type { Trip } from "../../../system/firewall/trip.js";
import { shell } from "../../quoting.js";
import type { Finding, Fix } from "../finding.js";
import { type Journey, takes } from "../journeys.js";
import { blocking, capturing } from "../new-rules.js";
import type { Survey } from "../survey.js";
import { fromClients, isCaptured, journeysOfKind, judged } from "../traffic.js";

const check = "around";
const HTTP3_PORT = 443;

export function* around(survey: Survey): Generator<Finding> {
  const { profile, gaps } = survey;
  // A rule that was not seen could capture or block any of it.
  if (!profile || profile.setup || gaps.length > 0) return;
  const leaves = (trip: Trip) =>
    trip.route.kind === "out" && !trip.diversion && trip.drops.length === 0 && !isCaptured(trip, survey);
  for (const journey of fromClients(survey, "TCP", "UDP", "DNS")) {
    const finding = findingFor(journey, survey);
    yield* judged(journey, (trip) => (leaves(trip) ? finding : undefined));
  }
  yield* byResolver(survey, leaves);
}

function findingFor(journey: Journey, survey: Survey): Finding {
  const { kind, link } = journey;
  const fix = capturing(journey, survey);
  const setup: Fix = { settings: [link ? shell("--setup", "--lan", link.name) : "--setup"] };
  const message = "it goes around the upstreams";
  if (kind === "TCP") return { check, level: "failure", message, ...(fix ?? blocking(journey, survey) ?? setup) };
  if (fix) return { check, level: "warning", message, ...fix };
  if (kind === "DNS")
    return { check, level: "note", message: `${message}, as a redirect takes only TCP. --setup takes all`, ...setup };
  const refusal = blocking(journey, survey, HTTP3_PORT);
  const advice = refusal ? "Browsers turn to TCP if HTTP/3 is refused" : "--setup takes all";
  return {
    check,
    level: "note",
    message: `${message}, as a redirect takes only TCP. ${advice}`,
    ...(refusal ?? setup),
  };
}

/** Clients ask a resolver on this host, which asks the world itself. */
function* byResolver(survey: Survey, leaves: (trip: Trip) => boolean): Generator<Finding> {
  const isOwnDirect = journeysOfKind(survey, "DNS").some(({ link, trips }) => !link && trips.every(leaves));
  const isOwnListener = survey.profile?.listeners.some(({ port }) => port === DNS_PORT);
  if (!isOwnDirect || isOwnListener) return;
  for (const journey of fromClients(survey, "local DNS")) {
    const isAnswered = survey.sockets.some(
      ({ network, host, port }) =>
        network === "udp" && port === DNS_PORT && takes(String(host), journey.sent.destination),
    );
    const message = "a resolver on this host answers it, and that resolver's own queries go around the upstreams";
    const finding: Finding = { check, level: "note", message, ...capturing(journey, survey) };
    yield* judged(journey, ({ diversion, drops }) =>
      isAnswered && !diversion && drops.length === 0 ? finding : undefined,
    );
  }
}
