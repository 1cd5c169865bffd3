import type { Resolver } from "../dns/resolver.js";
import type { Destination, Endpoint } from "../net/address.js";
import type { Failure } from "../net/failure.js";
import type { Ip } from "../net/ip.js";
import type { Scope } from "../net/scope.js";
import type { Stream } from "../net/stream.js";
import type { Datagrams } from "../net/udp/datagrams.js";

/** A destination, with what else is known about the way there. */
export interface Target extends Destination {
  /** The address that the client asked for, where a sniffed name has taken its place as `host`. */
  readonly original?: Ip | undefined;
  /** Asked about each address before this host connects to it; a failure forbids that address. */
  readonly guard?: ((ip: Ip) => Failure | undefined) | undefined;
  /** `host` is an address that `guard` has passed, and no name may stand for it on the way. */
  readonly isChecked?: boolean | undefined;
  /** Who wants it. UDP flows with the same one leave by the same port, where the protocol allows that. */
  readonly client?: Endpoint | undefined;
  /** Is told which address of a name took the connection, where this host made it. */
  readonly reached?: ((ip: Ip) => void) | undefined;
  /** See `DialOptions`. */
  readonly speaksFirst?: boolean | undefined;
}

/** A way out. */
export interface Upstream {
  /** Whether `connect` takes `early` bytes, which it sends without waiting for the far end to accept. */
  readonly pipelined: boolean;
  /** Opens a connection and takes it as far as it can go without a destination. Absent where there is no such step. */
  prepare?(scope: Scope): Promise<Stream>;
  /**
   * Resolves once the far end has accepted `to`, and rejects with a `Failure`. The stream, and whatever a failed
   * call left open, belongs to `scope`: aborting that releases it. `prepared` is a result of `prepare` to go on from.
   */
  connect(to: Target, scope: Scope, prepared?: Stream, early?: Buffer): Promise<Stream>;
  /** The same for one UDP flow, which is also released by its own `close`. Present if its blueprint `carriesUdp`. */
  associate?(to: Target, scope: Scope): Promise<Datagrams>;
  /** Reaches its server anew and logs in. Present if its blueprint `checksItself`. What it opens belongs to `scope`. */
  check?(scope: Scope): Promise<unknown>;
  /** Releases what is held for future flows. Open streams go on, and a late `connect` is still served. */
  close(): void;
}

export type Names = Pick<Resolver, "resolve" | "doubt">;

/** The way out from this host itself. */
export interface Host extends Dialer {
  /** SO_MARK for every outgoing socket; 0 sets none. */
  readonly mark: number;
  /** For the names of servers, where they are not reached by `dial`. */
  readonly servers: Names;
  /** For the names that clients choose. */
  readonly destinations: Names;
}

/** How an upstream reaches its server. Failures to get there are the upstream's, unless they are this host's. */
export interface Dialer {
  dial(to: Target, scope: Scope): Promise<Stream>;
  associate(to: Target, scope: Scope): Promise<Datagrams>;
}
