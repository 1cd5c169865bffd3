import { Failure } from "../net/failure.js";
import { log } from "../observe/log.js";

export const FULL = new Failure("client", "denied", "--max-connections is reached");

/** Turns a client away for a reason that the administrator should hear of, though not more than once a minute. */
export function refusal(topic: string, message: string): Failure {
  log.limited("warn", topic, message);
  return new Failure("client", "denied", message);
}
