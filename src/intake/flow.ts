import type { Destination, Endpoint } from "../net/address.js";
import type { Failure } from "../net/failure.js";
import type { Stream } from "../net/stream.js";
import type { Datagrams } from "../net/udp/datagrams.js";

/** One client's wish to reach one destination, whichever way it came in. */
export interface Flow {
  readonly client: Stream;
  readonly source: Endpoint;
  readonly listenPort: number;
  readonly destination: Destination;
  /** Who logged in, if anyone had to. */
  readonly user: string | undefined;
  /**
   * `public` keeps it off private networks and this host. `any` is for a destination that the administrator chose.
   * Without either, a client on another host is kept off this host's loopback and link-local addresses. `remote`
   * says that it is on another host, whatever its address.
   */
  readonly reach?: "public" | "any" | "remote" | undefined;
  /** It is one HTTP request, whose bytes say nothing that `destination` does not. */
  readonly isPlain?: true | undefined;
  /**
   * Present while the client waits to hear whether it is connected, and sends nothing until then. Call it through
   * `answer`, which does so once only.
   */
  reply: ((failure: Failure | undefined) => Promise<unknown>) | undefined;
}

/** The same for UDP: all that one socket of a client sends to one destination, and the answers. */
export interface UdpFlow extends Omit<Flow, "client"> {
  readonly network: "udp";
  readonly client: Datagrams;
  /** `source` is a connection that many sockets share, rather than one socket. */
  readonly isMultiplexed?: boolean;
}

/** The part of a flow that a handshake finds out. */
export type Request = Pick<Flow, "destination" | "user" | "reply" | "reach" | "isPlain">;

/** Tells a waiting client that it is connected, or why not. Returns undefined if it is not waiting. */
export function answer(flow: Pick<Flow, "reply">, failure?: Failure): Promise<unknown> | undefined {
  const { reply } = flow;
  flow.reply = undefined;
  return reply?.(failure);
}
