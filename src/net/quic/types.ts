import type { Endpoint } from "../address.js";
import type { Fault, Reason } from "../failure.js";
import { Failure } from "../failure.js";
import type { Ip } from "../ip.js";
import type { Stream } from "../stream.js";

/** Keep in step with native/quic/tls.h. */
export const CIPHERS = ["chacha20-poly1305", "aes-256-gcm", "aes-128-gcm"] as const;
export type Cipher = (typeof CIPHERS)[number];

/** PEM. `cert` may be a chain. */
export interface Identity {
  readonly cert: string;
  readonly key: string;
}

/** How a server proves who it is. `TlsSettings` fits, and gives the rules. */
export interface QuicTrust {
  readonly name: Ip | string;
  readonly ca: string | undefined;
  readonly pins: readonly string[];
  readonly identity: Identity | undefined;
  /** Any certificate will do, so the server proves nothing. */
  readonly insecure?: boolean;
}

/** What a peer may make this end hold. */
export interface QuicLimits {
  /** Two-way streams that the peer may have open at once. */
  readonly streams: number;
  /** Bytes received and not yet read, over all streams. */
  readonly bytes: number;
}

/** The application's codes for `Stream.close` and `Stream.reset`. */
export interface QuicCodes {
  readonly close: number;
  readonly reset: number;
}

interface CommonOptions {
  /** In order of preference. The handshake fails unless both ends share one, or this is empty. */
  readonly alpn: readonly string[];
  /** The only one to agree to. */
  readonly cipher?: Cipher | undefined;
  /** Both are 0 unless given. */
  readonly codes?: QuicCodes;
  /** One-way streams that the peer may have open at once: 0 unless given. */
  readonly oneWayStreams?: number;
  /** Whether the peer may send datagrams (RFC 9221). */
  readonly datagrams?: boolean;
  /** How long a connection lasts without a packet from the peer: 30 s unless given. Clients keep theirs alive. */
  readonly idleMs?: number;
  /** How long what was sent may go unanswered, or longer on a slow path. Unless given, 6 s, and 15 s on a server. */
  readonly patienceMs?: number;
}

export interface QuicConnectOptions extends CommonOptions {
  readonly to: Endpoint;
  readonly trust: QuicTrust;
  /** SO_MARK. */
  readonly mark?: number | undefined;
  /** Unless given, no streams and 256 MiB. */
  readonly limits?: QuicLimits;
}

export interface QuicListenOptions extends CommonOptions {
  /** `::` takes both families. Port 0 picks a free one. */
  readonly at: Endpoint;
  readonly identity: Identity;
  /** For each connection, until its `raiseLimits`. Unless given, 16 streams and 256 KiB. */
  readonly limits?: QuicLimits;
  /** Connections whose limits have not been raised: 256 unless given. The oldest gives way to a new one. */
  readonly maxStrangers?: number;
  /** All connections: 4,096 unless given. */
  readonly maxConnections?: number;
}

export interface QuicListener {
  readonly local: Endpoint;
  /** For handshakes from now on. Throws, and changes nothing, if the identity cannot be used. */
  setIdentity(identity: Identity): void;
  /** Refuses new connections. Those that are open go on. */
  stopAccepting(): void;
  /** Closes every connection with the application's `code`, and then the socket. */
  close(code?: number): void;
}

/** Its failures are the upstream's fault if this end is the client, and the client's if it is the server. */
export interface QuicConnection {
  readonly peer: Endpoint;
  readonly local: Endpoint;
  readonly alpn: string;
  /** Why the connection ended, once it has. Writes then reject with it, and so do reads after what had arrived. */
  readonly failure: Failure | undefined;
  /** Resolves with `failure`, and never rejects. */
  readonly closed: Promise<Failure>;
  /** How many more two-way streams the peer allows just now. */
  readonly streamsLeft: number;
  /** How long the peer has been silent though it owes an answer. At `patienceMs` the connection ends. */
  readonly unansweredMs: number;
  /** Called when `streamsLeft` has grown. */
  onStreamsLeft: (() => void) | undefined;
  /** Is lent each datagram that comes, and must not throw. */
  onDatagram: ((bytes: Buffer) => void) | undefined;
  /**
   * Copies both parts into one datagram. False if that is empty or too large for the peer or the path as it is now
   * known, or if the connection has ended. Lanes take turns; when too much waits, the fullest loses its oldest.
   */
  sendDatagram(lane: number, head: Buffer, payload: Buffer): boolean;
  /** Takes each stream that the peer opens, starting with those that came before this call. */
  accept(onStream: (stream: QuicStream) => void): void;
  /** Undefined at the peer's limit. Throws `failure` if there is one. The peer learns of it with its first bytes. */
  open(): QuicStream | undefined;
  /** The same, for a stream that is only written. */
  openOneWay(): QuicStream | undefined;
  /** For a peer that has proved who it is. Limits never go down. Unless given, 1,024 streams and 256 MiB. */
  raiseLimits(limits?: QuicLimits): void;
  /** Ends the connection now, with the application's `code`. What the peer has not acknowledged may be lost. */
  close(code?: number, reason?: string): void;
  /** Closes once every two-way stream has been released and all that was written has been acknowledged. */
  closeWhenDone(code?: number): void;
}

/**
 * Every stream must be released with `close`, `reset` or `abort`: until then it counts against the stream limit.
 * `close` ends the stream after what was written, and asks the peer to stop sending if it has not finished.
 */
export interface QuicStream extends Stream {
  readonly id: number;
  readonly oneWay: boolean;
  /** Whether a write would reject. */
  readonly isWritingCut: boolean;
  /** Is called once, when it has been released. */
  onReleased: (() => void) | undefined;
  /** Lets the peer learn of a new stream on which there is nothing to write yet. */
  announce(): void;
  /** Like `write`, for several buffers at once. They go straight to the send queue, without being joined first. */
  writev(parts: readonly Buffer[]): Promise<unknown>;
  /**
   * Lets the connection write `filler`, at most 32 bytes that mean nothing to the peer, between any two writes. Without
   * such a stream, it ends when a whole congestion window of datagrams is lost.
   */
  escortDatagrams(filler: Buffer): void;
  /** Abandons this direction (RESET_STREAM). */
  resetWriting(code: number): void;
  /** Discards what comes, and asks the peer to stop (STOP_SENDING). */
  stopReading(code: number): void;
  /** `reset`, with a code of the caller's choice. */
  abort(code: number): void;
}

/**
 * The peer reset or stopped a stream, or closed the connection, with an application's code. The code of a stop is not
 * known while the peer's own direction goes on, so a write may reject with a plain `Failure` instead.
 */
export class QuicFailure extends Failure {
  readonly ended: "stream" | "connection";
  readonly code: number;

  constructor(fault: Fault, reason: Reason, message: string, ended: "stream" | "connection", code: number) {
    super(fault, reason, message);
    this.ended = ended;
    this.code = code;
  }
}
