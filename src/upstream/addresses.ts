import { asFailure, Failure } from "../net/failure.js";
import type { Ip } from "../net/ip.js";
import type { Scope } from "../net/scope.js";
import type { Host } from "./upstream.js";

/** For a protocol that cannot carry names. At least one, or else it rejects. */
export async function addressesOf(host: Ip | string, local: Host, scope: Scope): Promise<readonly Ip[]> {
  return typeof host === "string" ? scope.within(local.destinations.resolve(host).catch(blameDestination)) : [host];
}

function blameDestination(error: unknown): never {
  const { fault, reason, message } = asFailure(error);
  throw fault === "upstream" ? new Failure("destination", reason, message) : error;
}
