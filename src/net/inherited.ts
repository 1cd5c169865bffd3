// Listening sockets that were open before this process began, and stay open after it. Listeners use copies of them.
import { addon, type Handle } from "./addon.js";
import type { Endpoint } from "./address.js";
import { check } from "./errno.js";
import { Ip } from "./ip.js";

/** In the order of `enum kind` in native/bind_inherited.c. */
const NETWORKS = [undefined, "tcp", "udp", "unix"] as const;
const PATH_BYTES = 108;

export interface Inherited {
  readonly fd: number;
  readonly network: "tcp" | "udp" | "unix";
  readonly at: Endpoint | string;
  readonly isIpv6Only: boolean;
}

const sockets: Inherited[] = [];
const held: Handle[] = [];

/** Keeps it from children, and for the listener with its address. Undefined if it is nothing to listen on. */
export function inherit(fd: number): Inherited | undefined {
  const [words, path] = [new Int32Array(6), Buffer.alloc(PATH_BYTES + 1)];
  const network = NETWORKS[check(addon.inherit(fd, words, path))];
  if (!network) return undefined;
  const [w0 = 0, w1 = 0, w2 = 0, w3 = 0, port = 0, isIpv6Only] = words;
  const at = network === "unix" ? path.toString("utf8", 0, path.indexOf(0)) : { host: new Ip(w0, w1, w2, w3), port };
  const socket = { fd, network, at, isIpv6Only: isIpv6Only === 1 };
  sockets.push(socket);
  return socket;
}

export function isAt({ at }: Inherited, place: Endpoint | string): boolean {
  if (typeof at === "string" || typeof place === "string") return at === place;
  return at.port === place.port && at.host.equals(place.host);
}

/** The descriptor that was inherited for this address, if any. */
export function inheritedAt(network: Inherited["network"], place: Endpoint | string): number | undefined {
  return sockets.find((socket) => socket.network === network && isAt(socket, place))?.fd;
}

/** For a listener on such a socket. Its clients stay in the queue until `admitWaiting`. */
export function holdBack(listener: Handle): void {
  addon.share(listener);
  held.push(listener);
}

export function admitWaiting(): void {
  for (const listener of held.splice(0)) addon.resume(listener);
}

/** Whether a client or a datagram waits in its queue. */
export function isAwaited({ fd }: Inherited): boolean {
  return addon.isAwaited(fd) === 1;
}
