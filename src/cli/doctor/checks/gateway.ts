// Which gateway this is about, what its settings warn of, and what could not be read.
import type { Finding } from "../finding.js";
import type { Survey } from "../survey.js";

export function* gateway({ profile, errors, hasStranger, tables, pid }: Survey): Generator<Finding> {
  const check = "gateway";
  if (profile?.process) {
    const ways = [...profile.listeners.map(({ name }) => name), ...(profile.tun ? [profile.tun] : [])];
    const message = `${pid ? `process ${pid}` : "it"} listens on ${ways.join(", ") || "a TUN descriptor"}`;
    yield { check, level: "ok", message };
  } else if (profile) {
    yield { check, level: "note", message: "found none running with these settings, so the flags and files are used" };
  } else if (hasStranger) {
    yield {
      check,
      level: "unknown",
      message: "one is running that could not be asked",
      commands: tables ? [] : ["sudo turnout doctor"],
    };
  } else if (errors.length === 0) {
    const message = "none is running, and there are no settings to check; start it, or give --config or its flags";
    yield { check, level: "failure", message };
  }
  for (const message of errors) yield { check: "settings", level: "failure", message };
}

export function* settings({ profile, journeys }: Survey): Generator<Finding> {
  for (const message of profile?.warnings ?? []) {
    const hasOwnCheck = journeys !== undefined && profile?.process && message.startsWith("forwarding is off");
    if (!hasOwnCheck) yield { check: "settings", level: "warning", message };
  }
}

export function* sight({ tables, gaps }: Survey): Generator<Finding> {
  const check = "rules";
  if (!tables) {
    const message = "reading the firewall takes CAP_NET_ADMIN, so rules and routes are not checked";
    yield { check, level: "unknown", message, commands: ["sudo turnout doctor"] };
  }
  for (const { cause, install } of gaps) {
    const commands = install ? [`apt install ${install}`] : [];
    yield { check, level: "unknown", message: `not all rules and routes could be followed: ${cause}`, commands };
  }
}
