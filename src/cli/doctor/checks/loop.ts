// The gateway's own connections, or a local upstream's, handed back to the gateway.
import type { Trip } from "../../../system/firewall/trip.js";
import { shell } from "../../quoting.js";
import { accepting, type Condition, when } from "../commands.js";
import type { Finding, Fix } from "../finding.js";
import type { Journey } from "../journeys.js";
import type { Survey } from "../survey.js";
import { entersTun, isCaptured, journeysOfKind, judged, lost } from "../traffic.js";

const check = "loop";

export function* loop(survey: Survey): Generator<Finding> {
  for (const journey of journeysOfKind(survey, "own")) {
    yield* lost(check, journey);
    yield* judged(journey, (trip) => {
      if (!isCaptured(trip, survey)) return undefined;
      const message = "the gateway's own connections are captured and come back to it";
      return { check, level: "failure", message, ...fixFor(journey, trip, survey) };
    });
  }
  // --setup warns of this by itself.
  for (const journey of survey.profile?.setup ? [] : journeysOfKind(survey, "local upstream")) {
    const { user } = journey.sent;
    yield* judged(journey, (trip) => {
      if (!isCaptured(trip, survey)) return undefined;
      const chain = culpritOf(trip);
      const message = `it runs on this host as user ${user}, whose connections are captured; that loops unless its server is exempt`;
      return { check, level: "note", message, commands: chain && user ? [accepting(chain, when.user(user))] : [] };
    });
  }
}

/** The one in the output hook. TPROXY itself comes later, when the packet has been routed back in. */
function culpritOf({ diversion, markedIn }: Trip) {
  return diversion?.kind === "redirect" ? diversion.chain : markedIn;
}

/** Who the gateway is to a rule: its mark, its own user, or else just a client of that server. */
export function identityOf({ sent }: Journey): Condition[] {
  if (sent.mark !== 0) return [when.mark(sent.mark)];
  return sent.user ? [when.user(sent.user)] : [when.address(sent.destination), when.port(sent.network, sent.port)];
}

function fixFor(journey: Journey, trip: Trip, survey: Survey): Fix {
  const { mark, user, destination } = journey.sent;
  const chain = culpritOf(trip);
  const hasServer = survey.trials.some(({ server }) => server?.addresses.includes(String(destination)));
  if (chain && (mark !== 0 || user || hasServer)) return { commands: [accepting(chain, ...identityOf(journey))] };
  if (chain) return { commands: [accepting(chain, when.mark(255))], settings: ["--mark 255"] };
  const exits = survey.links.flatMap(({ name, exits }) => exits.map((exit) => ({ name, ...exit })));
  const exit = exits.find(({ name, family }) => name !== survey.profile?.tun && family === destination.family);
  if (!exit || !hasServer || !entersTun(trip, survey)) return { settings: ["--setup"] };
  const via = exit.via ? ["via", exit.via] : [];
  return { commands: [shell("ip", "route", "replace", String(destination), ...via, "dev", exit.name)] };
}
