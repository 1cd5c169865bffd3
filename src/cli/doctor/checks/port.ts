// A rule that names another port than the gateway's, or an address that its listener does not have.
import { type Diversion, rulesOf } from "../../../system/firewall/model.js";
import type { Trip } from "../../../system/firewall/trip.js";
import { TABLE_NAME } from "../../../system/setup/ruleset.js";
import { deleting, replacing } from "../commands.js";
import type { Finding, Fix } from "../finding.js";
import type { Survey } from "../survey.js";
import { fromClients, isSentNowhere, journeysOfKind, judged, listenersFor, reaches } from "../traffic.js";

export function* port(survey: Survey): Generator<Finding> {
  const { profile } = survey;
  if (!profile) return;
  const capturesNothing = fromClients(survey, "TCP").length === 0;
  for (const journey of journeysOfKind(survey, "TCP", "UDP", "DNS")) {
    yield* judged(journey, (trip) => {
      const { diversion } = trip;
      if (!diversion || diversion.chain.table.name === TABLE_NAME || listenersFor(trip, survey).length > 0)
        return undefined;
      const verb = diversion.kind === "tproxy" ? "TPROXY sends it" : "it is redirected";
      const sent = `${verb} to port ${diversion.port}`;
      const mismatched = profile.listeners.find(({ port }) => port === diversion.port);
      if (mismatched || isSentNowhere(trip, survey)) {
        const cause = mismatched ? `and ${mismatched.name} cannot take that` : "where nothing listens";
        return { check: "port", level: "failure", message: `${sent}, ${cause}`, ...fixFor(trip, diversion, survey) };
      }
      if (!capturesNothing || journey.kind !== "TCP") return undefined;
      const isMeantToCapture = profile.mark !== 0 || profile.listeners.some(({ kind }) => kind === "tproxy");
      const message = `${sent}, which is not this gateway's`;
      return {
        check: "port",
        level: isMeantToCapture ? "warning" : "note",
        message,
        ...fixFor(trip, diversion, survey),
      };
    });
  }
}

function fixFor({ network }: Trip, { kind, port, rule }: Diversion, { profile }: Survey): Fix {
  if (kind === "redirect" && network === "udp") return { commands: [deleting(rule)] };
  const own = profile?.listeners.find((listener) => listener.kind === kind);
  const written = new RegExp(
    `(\\b(?:redirect|tproxy|dnat)\\b.*:|--to-ports |--on-port |--to-destination \\S*:)${port}\\b`,
  );
  if (!own || !written.test(rule.text))
    return { settings: [kind === "tproxy" ? `--listen tproxy://:${port}` : `--port ${port}`] };
  const alike = rulesOf([rule.chain.table]).filter(({ target }) => target?.kind === kind && target.port === port);
  return {
    commands: alike.map((each) =>
      replacing(
        each,
        each.text.replace(written, (_, start) => start + own.port),
      ),
    ),
  };
}

export function* address(survey: Survey): Generator<Finding> {
  for (const journey of fromClients(survey, "TCP")) {
    yield* judged(journey, (trip) => {
      const listeners = listenersFor(trip, survey);
      const [first] = listeners;
      if (!first || listeners.some((listener) => reaches(listener, trip, journey.link))) return undefined;
      const settings = [first.kind === "tproxy" ? `--listen tproxy://[::]:${first.port}` : "--host ::"];
      const message = `it is delivered to an address that the listener on ${first.name} does not have`;
      return { check: "address", level: "failure", message, settings };
    });
  }
}
