// Who is turned away on sight.
import { type Endpoint, formatDestination } from "../net/address.js";
import type { Arrival } from "../net/events.js";
import type { Failure } from "../net/failure.js";
import type { Ip, Prefix } from "../net/ip.js";
import { isOnLink, isPrivate, isThisHost } from "../net/locality.js";
import type { Capture } from "./listener.js";
import { refusal } from "./refusal.js";

const REDIRECT_FIX =
  "the firewall redirects it back here. Start with --mark N and exempt that mark from the redirect rule";

/** With nothing in `allow`, a public listener takes anyone, and others take loopback, private and on-link addresses. */
export function refuseSource(host: Ip, allow: readonly Prefix[], isPublic: boolean): Failure | undefined {
  const listed = allow.length > 0;
  if (listed ? allow.some((prefix) => prefix.contains(host)) : isPublic || isPrivate(host) || isOnLink(host)) return;
  const rule = listed ? "is not in --allow" : "is not a loopback, private or on-link address";
  return refusal("allow", `refused a client because ${host} ${rule}; --allow ${host}/${host.bits} would admit it`);
}

/** For a connection that this process made itself. */
export function refuseLoop(
  { destination, redirected }: Pick<Arrival, "destination" | "redirected">,
  redirectFix = REDIRECT_FIX,
): Failure {
  const fix = redirected
    ? redirectFix
    : "that is this gateway's own port. Point the upstream or the client at another address";
  return refusal("loop", `stopped a loop: this gateway connected to ${formatDestination(destination)}, and ${fix}`);
}

/** One that was sent straight to the listener would be carried to the listener. That is logged. */
export function isUncaptured({ at }: Capture, from: Endpoint, to: Endpoint): boolean {
  if (to.port !== at.port || !isThisHost(to.host)) return false;
  const fix = "that port takes only what TPROXY rules deliver. Proxy clients need --port";
  refusal("uncaptured", `a client on ${from.host} went straight to ${formatDestination(to)}; ${fix}`);
  return true;
}
