import { formatDestination } from "../net/address.js";
import type { Arrival } from "../net/events.js";
import { Failure } from "../net/failure.js";
import type { Prefix } from "../net/ip.js";
import { isOnLink, isPrivate } from "../net/locality.js";
import type { Stream } from "../net/stream.js";
import { log } from "../observe/log.js";
import type { Flow } from "./flow.js";
import { acceptSocks5 } from "./socks5.js";

const HANDSHAKE_MS = 10_000;

/** Who may ask for a destination of their own choosing. */
export interface Access {
  /** When empty: loopback, private and on-link addresses. */
  readonly allow: readonly Prefix[];
  readonly users: ReadonlyMap<string, string> | undefined;
}

/** Learns where a new connection wants to go. Throws a `Failure` for one that is not to be served. */
export function admit(client: Stream, arrival: Arrival, listenPort: number, access: Access): Flow | Promise<Flow> {
  const { peer: source, destination } = arrival;
  if (arrival.ours) throw loop(arrival);
  if (arrival.redirected) return { client, source, listenPort, destination, user: undefined, reply: undefined };
  return admitExplicit(client, arrival, listenPort, access);
}

async function admitExplicit(client: Stream, { peer }: Arrival, listenPort: number, access: Access): Promise<Flow> {
  const { allow, users } = access;
  const { host } = peer;
  if (allow.length > 0 ? !allow.some((prefix) => prefix.contains(host)) : !isPrivate(host) && !isOnLink(host)) {
    const rule = allow.length > 0 ? "is not in --allow" : "is not a loopback, private or on-link address";
    throw refuse("allow", `refused a client because ${host} ${rule}; --allow ${host}/${host.bits} would admit it`);
  }
  const limit = setTimeout(() => client.reset(), HANDSHAKE_MS);
  try {
    return { client, source: peer, listenPort, ...(await acceptSocks5(client, users)) };
  } catch (error) {
    if (!(error instanceof Failure) || error.reason !== "protocol") throw error;
    const fix = "have the firewall redirect it to this port, or make it use SOCKS5";
    throw refuse(
      "protocol",
      `a client on ${host} connected straight to port ${listenPort}, and ${error.message}; ${fix}`,
    );
  } finally {
    clearTimeout(limit);
  }
}

function loop({ destination, redirected }: Arrival): Failure {
  const fix = redirected
    ? "the firewall redirects it back here. Start with --mark N and exempt that mark from the redirect rule"
    : "that is this gateway's own port. Point the upstream or the client at another address";
  return refuse("loop", `stopped a loop: this gateway connected to ${formatDestination(destination)}, and ${fix}`);
}

function refuse(topic: string, message: string): Failure {
  log.limited("warn", topic, message);
  return new Failure("client", "denied", message);
}
