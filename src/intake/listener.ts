// The seam between a way in and the gateway. A new way in is a `Scheme` in a file, and a row in schemes.ts.
import type { Endpoint } from "../net/address.js";
import type { Arrival } from "../net/events.js";
import type { Failure } from "../net/failure.js";
import type { Ip } from "../net/ip.js";
import type { Namespace } from "../net/namespace.js";
import type { Stream } from "../net/stream.js";
import type { Datagrams } from "../net/udp/datagrams.js";
import type { IncomingRequest } from "../protocol/http-exchange.js";
import type { SettingsFile, UpstreamSpec } from "../upstream/protocol.js";
import type { Flow, Request, UdpFlow } from "./flow.js";

/** Passwords by user name. */
export type Users = ReadonlyMap<string, string>;

/** What is known of a scheme before its code is loaded. */
export interface SchemeRow {
  readonly names: readonly [string, ...string[]];
  readonly network: "tcp" | "udp";
  /** In place of `--host`. */
  readonly defaultHost?: Ip;
  readonly defaultPort?: number;
  /** The keys that may follow the `?` of its URL. */
  readonly keys: readonly string[];
  /**
   * - `open`: its clients cannot log in, and come from where `--allow` says.
   * - `private`: the same, but they log in if there are users.
   * - `public`: they come from anywhere, must log in, and reach only the public Internet.
   */
  readonly access: "open" | "private" | "public";
  /** Its clients give a password and no name. Its URL then has `:password@`, whose name is "". */
  readonly isNameless?: true;
  /** It listens on `network` and on the other one. */
  readonly isOnBoth?: true;
  /** Its engine opens the socket, so a service manager cannot hold that for it. */
  readonly bindsItself?: true;
  /** Its clients come from anywhere although it is not `public`. */
  readonly facesInternet?: true;
  /** Its clients' UDP comes in whatever its destination, DNS queries too. */
  readonly capturesUdp?: true;
  /** The kind of firewall rule that sends it traffic. */
  readonly divertedBy?: "redirect" | "tproxy";
  readonly isNameServer?: true;
  /** Its flows all go to the `to=` of its URL, which may be anywhere. */
  readonly isForward?: boolean;
  readonly showsDecoy?: true;
  load(): Promise<Scheme>;
}

/** `Own` is what it makes of its URL's keys. */
export interface Scheme<Own = unknown> {
  /** Runs at the start and on each reload. It may read files, and must change nothing. */
  configure(fields: ListenerFields): Own | Promise<Own>;
  /** Rejects, naming cause and fix, if this host lacks what it needs. It binds nothing. */
  verify?(own: Own): Promise<void>;
  /** The mark on its packets, where that need not be `--mark`. */
  markOf?(own: Own): number;
  /** Binds `gate.at`. A `SystemFailure` is explained to the user, and any other error's message is shown as it is. */
  open(gate: Gate<Own>): Listener | Promise<Listener>;
}

/** The keys of a listener's URL. Each method throws the error that the user is to see. */
export interface ListenerFields {
  readonly at: Endpoint;
  /** That of `--mark`. */
  readonly mark: number;
  readonly upstreams: readonly UpstreamSpec[];
  text(key: string): string | undefined;
  file(key: string): Promise<SettingsFile | undefined>;
  warn(problem: string): void;
  fail(problem: string): never;
}

/** One listener, as the settings have it. */
export interface ListenerSpec {
  /** Scheme and address without credentials, as in `https://[::]:443`. A reload knows it again by this. */
  readonly name: string;
  readonly at: Endpoint;
  readonly row: Omit<SchemeRow, "names" | "keys" | "load">;
  readonly scheme: Omit<Scheme, "configure">;
  readonly own: unknown;
  /** The files that it was read from. */
  readonly secrets: readonly string[];
  /** From its URL, in place of `--auth-file`. */
  readonly users: Users | undefined;
  /** The port on which its flows count as having arrived, where --setup added it beside a `--port`. */
  readonly standsFor?: number | undefined;
}

/** Where TPROXY rules deliver to. */
export interface Capture {
  readonly at: Endpoint;
  /** Without one it is this host's own. */
  readonly namespace?: Namespace;
  /** Ends the sentence "this gateway connected to X, and ...", with how to stop that loop. */
  readonly loopFix?: string;
  /** Nothing that this process sends can get there, so a client that has its address and port is no loop. */
  readonly isSealed?: boolean;
  readonly shortcut?: Shortcut;
  /** Whether to turn a flow away on sight. It says why in the log. */
  bars?(from: Endpoint, to: Endpoint): boolean;
  /** Gives what the gateway is to carry in place of a flow to `to`. */
  adapt?<F extends Flow | UdpFlow>(flow: F, to: Endpoint): F;
}

/** A cheaper way than the kernel's for some of the datagrams of open flows. Payloads are lent. */
export interface Shortcut {
  /** What `take` declines goes the usual way. */
  offerTo(take: (payload: Buffer, from: Endpoint, to: Endpoint) => boolean): void;
  /** Gives what sends a datagram, or returns false if that has to go the usual way. */
  between(from: Endpoint, to: Endpoint): (payload: Buffer) => boolean;
}

export interface Listener {
  /** What takes too long for `open`, during which clients of other listeners would find no settings in force. */
  start?(): Promise<void>;
  /** `gate.own` has been read anew. Must not throw. */
  reloaded?(): void;
  /**
   * Serves a client of another listener that asks to be connected to this one, and resolves when it is gone. `visit`
   * is a new one at that other listener, so the client keeps its address, its login and its reach. Never rejects.
   */
  takeProxied?(client: Stream, visit: Visit, request: Request): Promise<void>;
  /** Takes no more clients. Those that it has go on. */
  close(): void;
  /** The last client has gone, after `close`: lets go of what they needed, by `deadline`. Never rejects. */
  finish?(deadline: number): Promise<void>;
}

/** Plays an ordinary web site. It takes over the request's stream, and never rejects. */
export type Decoy = (request: IncomingRequest) => Promise<void>;

/** The gateway, as one listener sees it. What a reload can change is to be read at each use. */
export interface Gate<Own = unknown> {
  readonly at: Endpoint;
  readonly own: Own;
  /** Present when clients must log in. */
  readonly users: Users | undefined;
  readonly decoy: Decoy | undefined;
  /**
   * Binds `at`, or transparently `capture`, with the gateway's TCP options, and stops loops. `accept` takes over the
   * stream and must not throw.
   */
  listenTcp(accept: (client: Stream, arrival: Arrival) => void, capture?: Capture): Listener;
  /**
   * Announces a client's connection, before anything is spent on it. Undefined if `--allow` or `--max-connections`
   * turns it away, and then `link` has been reset. `link` is also reset when the visit is evicted or out of time.
   */
  enter(source: Endpoint, link: Pick<Stream, "reset">): Visit | undefined;
  /** Takes over a flow that the firewall has vouched for. */
  carry(flow: Flow): void;
  /** Whether `--allow` lets in a client that has no connection to announce. */
  admits(source: Endpoint): boolean;
  /** Takes over a flow that the firewall or `admits` has vouched for. Its receiver is set before this returns. */
  carryDatagrams(flow: UdpFlow): void;
  /** Ends those flows of `carry` and `carryDatagrams` whose source `isUnwanted`. */
  cutFlows(isUnwanted: (source: Ip) => boolean): void;
  /** Whether an upstream is at `to`, and no mark lets a rule tell this gateway's packets for it from others. */
  isUnmarkedUpstream(to: Endpoint): boolean;
  /** The listener can take no client ever again. That is logged, and may end the gateway. */
  lost(message: string): void;
}

/**
 * A connection that is not itself a flow: it is yet to say what it wants, or it carries many. Until it has asked for
 * a flow it is a stranger, which has seconds to live and gives way to other clients. No method throws.
 */
export interface Visit {
  readonly gate: Gate;
  readonly source: Endpoint;
  readonly isStranger: boolean;
  /** It has been asked to part, on a drain or for its age. */
  readonly isParting: boolean;
  /** To be set by a listener that can part politely: take no new requests, and close after the open ones. */
  windDown: (() => void) | undefined;
  /** Takes over `client` as one flow among any number. The listener has checked the credentials. */
  carry(client: Stream, request: Request): void;
  /**
   * The same for UDP; its receiver is set before this returns. Flows from one `source` share an outside port. Unless
   * given, that is the visit's own, and the flow shares with none.
   */
  carryDatagrams(client: Datagrams, request: Request, source?: Endpoint): void;
  /** Makes the visit count and last as a flow does, with or without flows, until it has `left`. It has logged in. */
  stay(): void;
  /** It has logged in for the whole connection, which may now last without flows while nobody needs its place. */
  welcome(): void;
  /** Like `carry`, where `client` is the connection itself. It ends the visit. */
  become(client: Stream, request: Request): void;
  /** A request led to no flow. `failure` goes to the access log. A stranger gets some more time, once. */
  answered(failure?: Failure): void;
  /** The connection is gone, which must be said. `failure` is logged if it had made no request. */
  left(failure?: Failure): void;
}
