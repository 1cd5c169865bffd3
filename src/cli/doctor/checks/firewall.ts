// A firewall that drops what is meant for the gateway, or what passes between it and its upstreams.
import type { Drop } from "../../../system/firewall/model.js";
import type { Trip } from "../../../system/firewall/trip.js";
import { ConnectionMark } from "../../../system/setup/marks.js";
import { TABLE_NAME } from "../../../system/setup/ruleset.js";
import { accepting, type Condition, when } from "../commands.js";
import type { Finding } from "../finding.js";
import type { Journey } from "../journeys.js";
import type { Survey } from "../survey.js";
import {
  entersTun,
  fromClients,
  isCaptured,
  isUplink,
  journeysOfKind,
  judged,
  nameChain,
  quoteRule,
} from "../traffic.js";
import { identityOf } from "./loop.js";

export function* firewall(survey: Survey): Generator<Finding> {
  for (const journey of fromClients(survey, "TCP", "UDP", "DNS")) {
    const arrives = (trip: Trip) =>
      isCaptured(trip, survey) && (trip.route.kind === "local" || entersTun(trip, survey));
    // HTTP/3 is often refused on purpose, by a rule. A policy drops what nobody thought of.
    const level = ({ rule }: Drop) => (journey.kind === "UDP" && rule?.text.includes("443") ? "note" : "failure");
    yield* dropped(journey, level, "it is", (drop, trip) => (arrives(trip) ? captured(drop, trip, survey) : undefined));
  }
  for (const journey of journeysOfKind(survey, "own")) {
    const identity = (drop: Drop) => (drop.packet.inDevice === "lo" ? [when.from("lo")] : identityOf(journey));
    yield* dropped(
      journey,
      () => "failure",
      "connections to it are",
      (drop, trip) => (isCaptured(trip, survey) ? undefined : identity(drop)),
    );
  }
  for (const journey of journeysOfKind(survey, "answer")) {
    yield* dropped(
      journey,
      () => "failure",
      "its answers are",
      () => [when.established],
    );
  }
  yield* proxyPorts(survey);
}

function captured({ packet, chain }: Drop, trip: Trip, { profile }: Survey): Condition[] {
  const { inDevice, outDevice, network, port, mark, connectionMark } = packet;
  if (profile?.setup && connectionMark & ConnectionMark.captured) return [when.connectionBits(ConnectionMark.captured)];
  // What this host sends to itself, answers too, passes both hooks.
  if (inDevice === "lo") return [when.from("lo")];
  if (outDevice === profile?.tun) return [when.to(outDevice)];
  if (inDevice === "")
    return mark === 0 ? [when.address(packet.destination), when.port(network, port)] : [when.mark(mark)];
  const isMarked = trip.diversion?.kind === "tproxy" && chain.hook?.at === "input" && mark !== 0;
  return [when.from(inDevice), isMarked ? when.mark(mark) : when.port(network, port)];
}

/** A port that is shut to its likely clients. It may be meant for this host alone, or for the uplink alone. */
function* proxyPorts(survey: Survey): Generator<Finding> {
  const journeys = journeysOfKind(survey, "proxy");
  const isCapturing = fromClients(survey, "TCP").length > 0;
  for (const { kind, port, network, facesInternet } of survey.profile?.listeners ?? []) {
    const own = journeys.filter(({ sent }) => sent.port === port && sent.network === network);
    const isShut = ({ trips }: Journey) => trips.every(({ drops }) => drops.length > 0);
    const lans = own.filter(({ link }) => !isUplink(link));
    const meant = facesInternet || lans.length === 0 ? own : lans;
    if (!meant.every(isShut) || (kind === "redirect" && isCapturing)) continue;
    const level = (facesInternet || lans.length > 0) && own.every(isShut) ? "warning" : "note";
    for (const journey of meant) {
      yield* dropped(
        journey,
        () => level,
        "it is",
        ({ packet }) => [when.from(packet.inDevice), when.port(network, port)],
      );
    }
  }
}

/** `conditions` are those to accept it by, or undefined if its drop is no fault. */
function dropped(
  journey: Journey,
  level: (drop: Drop) => Finding["level"],
  subject: string,
  conditions: (drop: Drop, trip: Trip) => Condition[] | undefined,
): Finding[] {
  return judged(journey, (trip) => {
    const drops = trip.drops.filter((drop) => drop.chain.table.name !== TABLE_NAME && conditions(drop, trip));
    if (!drops[0]) return undefined;
    const culprits = drops.map(({ rule, chain }) => (rule ? quoteRule(rule) : `the policy of ${nameChain(chain)}`));
    const commands = drops.map((drop) => accepting(drop.chain, ...(conditions(drop, trip) ?? [])));
    return {
      check: "firewall",
      level: level(drops[0]),
      message: `${subject} dropped by ${culprits.join(", and by ")}`,
      commands,
    };
  });
}
