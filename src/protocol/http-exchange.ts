// One HTTP request and its response, alike for every version. What a proxy does with them is then written once.
import { Failure } from "../net/failure.js";
import type { Scope } from "../net/scope.js";
import type { Stream } from "../net/stream.js";
import type { Headers, ResponseHead } from "./http.js";

/** Headers have no pseudo-headers, no Host, and none that concern only the connection. Content-Length stays. */
export interface HttpRequest {
  readonly method: string;
  readonly authority: string;
  /** What an extended CONNECT is for (RFC 8441 and 9220). HTTP/1.1 has `upgrade` instead. */
  readonly protocol?: string | undefined;
  /** Both are absent for a CONNECT without `protocol`. */
  readonly scheme?: string | undefined;
  readonly path?: string | undefined;
  readonly headers: Headers;
  /** False when the request is complete without a body. A tunnel counts as one. */
  readonly hasBody: boolean;
  /** A protocol to switch to. Only HTTP/1.1 can ask for it; after a 101 the stream is a tunnel. */
  readonly upgrade?: string | undefined;
}

/** Messages that go with a request but outside its stream, and may be lost (RFC 9297). No method throws. */
export interface HttpDatagrams {
  /** What it gives sends `start` and `rest`, which it borrows, as one. That is false if only the stream can take them. */
  sender(start: Buffer): (rest: Buffer) => boolean;
  /** Lends each to `take` until `close`, starting with any that have waited. */
  receive(take: (datagram: Buffer) => void): void;
  close(): void;
}

/** A request that has been sent. */
export interface Exchange {
  /** Writes the request's body, and once `response` has resolved reads the response's. Neither has any framing. */
  readonly stream: Stream;
  /** For an extended CONNECT in HTTP/3. */
  readonly datagrams?: HttpDatagrams | undefined;
  /** The final response; interim ones are skipped. Call it once. */
  response(): Promise<ResponseHead>;
  /** Closes `stream`, and gives its connection if that can take another request. Absent where connections are shared. */
  release?(): Promise<Stream | undefined>;
}

/** The request did nothing at the server, and may be sent again. */
export class Unprocessed extends Failure {
  constructor(message: string) {
    super("upstream", "closed", message);
  }
}

/** What a request with a `protocol` fails with, unsent, where the server has not allowed those. */
export const NO_EXTENDED_CONNECT = new Failure("upstream", "other", "it takes no extended CONNECT");

/** Sends requests to one server, making and sharing connections as its version allows. Rejects with a `Failure`. */
export interface HttpClient {
  /** Reaches the server, as `Upstream.prepare` does. */
  prepare(scope: Scope): Promise<Stream>;
  /**
   * Aborting `scope` resets this exchange and no other. `prepared` is a result of `prepare` or `release`, and stays the
   * caller's to abort. `early` starts a tunnel's payload.
   */
  send(request: HttpRequest, scope: Scope, prepared?: Stream, early?: Buffer): Promise<Exchange>;
  /** Closes each connection as soon as it has no exchange left. */
  close(): void;
}

/** A request that a server has received and not yet answered. */
export interface IncomingRequest extends HttpRequest {
  /** Reads the request's body, and after `respond` writes the response's. Its taker must close or reset it. */
  readonly stream: Stream;
  /** For an extended CONNECT in HTTP/3. */
  readonly datagrams?: HttpDatagrams | undefined;
  /** Turning it off before the response makes this the last request of an HTTP/1.1 connection. */
  keepsAlive?: boolean;
  respond(status: number, headers: Headers): Promise<unknown>;
  /** Sends an interim response, such as 100. */
  inform?(status: number, headers: Headers): Promise<unknown>;
  /** Once the body has been read, tells if the client goes away: by ending its side of the connection, or worse. */
  watch?(onGone: (politely: boolean) => void): void;
}
