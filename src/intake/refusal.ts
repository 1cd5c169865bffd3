import { Failure } from "../net/failure.js";
import { log } from "../observe/log.js";
import { totals } from "../observe/totals.js";

export const FULL = new Failure("client", "denied", "--max-connections is reached");

/** What each topic counts as in the metrics. */
const REASONS = {
  allow: "source",
  "allow-dest": "destination",
  "between-peers": "destination",
  guesses: "login",
  password: "login",
  socks4: "login",
  protocol: "protocol",
  udpgw: "protocol",
  uncaptured: "protocol",
  loop: "loop",
} as const;

/** Turns a client away for a reason that the administrator should hear of, though not more than once a minute. */
export function refusal(topic: keyof typeof REASONS, message: string): Failure {
  totals.refusals[REASONS[topic]]++;
  log.limited("warn", topic, message);
  return new Failure("client", "denied", message);
}
