// One HTTP request and its response, alike for every version. What a proxy does with them is then written once.
import { Failure } from "../net/failure.js";
import type { Scope } from "../net/scope.js";
import type { Stream } from "../net/stream.js";
import type { Headers, ResponseHead } from "./http.js";

/** Headers have no pseudo-headers, no Host, and none that concern only the connection. Content-Length stays. */
export interface HttpRequest {
  readonly method: string;
  readonly authority: string;
  /** Both are absent for CONNECT. */
  readonly scheme?: string | undefined;
  readonly path?: string | undefined;
  readonly headers: Headers;
  /** False when the request is complete without a body. A tunnel counts as one. */
  readonly hasBody: boolean;
  /** A protocol to switch to. Only HTTP/1.1 can ask for it; after a 101 the stream is a tunnel. */
  readonly upgrade?: string | undefined;
}

/** A request that has been sent. */
export interface Exchange {
  /** Writes the request's body, and once `response` has resolved reads the response's. Neither has any framing. */
  readonly stream: Stream;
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
  respond(status: number, headers: Headers): Promise<unknown>;
  /** Sends an interim response, such as 100. */
  inform?(status: number, headers: Headers): Promise<unknown>;
  /** Once the body has been read, tells if the client goes away: by ending its side of the connection, or worse. */
  watch?(onGone: (politely: boolean) => void): void;
}
