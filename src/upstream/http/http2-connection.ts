import { type ClientHttp2Session, type ClientHttp2Stream, connect, constants } from "node:http2";
import type { Duplex } from "node:stream";
import { LentStream } from "../../net/duplex.js";
import { Failure, messageOf } from "../../net/failure.js";
import { Http2Stream } from "../../net/http2-stream.js";
import type { Scope } from "../../net/scope.js";
import { tlsFailure } from "../../net/tls.js";
import type { ResponseHead } from "../../protocol/http.js";
import {
  type Exchange,
  type HttpClient,
  type HttpRequest,
  NO_EXTENDED_CONNECT,
  Unprocessed,
} from "../../protocol/http-exchange.js";
import { Liveness, TICK_MS } from "../liveness.js";
import type { Dialer, Target } from "../upstream.js";
import { ConnectionPool, type SharedConnection, UNREACHED } from "./connection-pool.js";
import { headersOf, headOf } from "./http2-headers.js";

/** What a stalled flow can hold, and what one flow can have under way: 160 Mbit/s over 200 ms. */
const STREAM_WINDOW = 4 << 20;
/** Node renews this window on arrival, not on reading, so stalled flows do not use it up. */
const CONNECTION_WINDOW = 1 << 30;
/** Node reads nothing while a write waits, so two of its kind would wait for each other for ever. */
const READ_AHEAD = 32 << 20;
const MOST_STREAMS = 256;
/** Servers take many resets on one connection for an attack: nghttp2 drops it, flows and all, at a thousand. */
const MOST_RESETS = 400;
const LAST_STREAM_ID = 2 ** 31 - 3;
const LONGEST_IDLE_MS = 120_000;

export function h2cClient(dialer: Dialer, server: Target): HttpClient {
  return new ConnectionPool(async (scope) => openHttp2(new LentStream(await dialer.dial(server, scope))));
}

/** Resolves once the server's settings have come; resetting the carrier gives up. `socket` is any TLS on top of it. */
export function openHttp2(carrier: LentStream, socket: Duplex = carrier): Promise<SharedConnection> {
  carrier.readAhead = READ_AHEAD;
  const session = connect("http://proxy.invalid", {
    createConnection: () => socket,
    settings: { enablePush: false, initialWindowSize: STREAM_WINDOW, maxFrameSize: 64 * 1024 },
    // In megabytes. Past it Node refuses new streams, and the windows bound memory already.
    maxSessionMemory: 1 << 16,
  });
  return new Promise((resolve, reject) => {
    const fail = (error?: Error) => {
      const cause = error?.message ?? "it closed the connection";
      if (error instanceof Failure || (error && "reason" in error)) reject(tlsFailure(error, "upstream"));
      else reject(new Failure("upstream", "protocol", `HTTP/2 did not start: ${cause}`));
    };
    socket.prependListener("error", fail);
    session.on("error", fail).on("close", fail);
    session.once("connect", () => session.destroyed || session.setLocalWindowSize(CONNECTION_WINDOW));
    session.once("remoteSettings", () => resolve(new Http2Connection(session, carrier)));
  });
}

class Http2Connection implements SharedConnection {
  private readonly session: ClientHttp2Session;
  private readonly carrier: LentStream;
  private readonly liveness = new Liveness((answered) => this.ping(answered));
  /** Tunnels that have been asked for, each with the way to call it off. */
  private readonly unanswered = new Set<() => void>();
  private streams = 0;
  private resets = 0;
  private idleMs = 0;
  private doubtful = false;
  private closing = false;
  private proven = false;
  /** The server's. */
  private goaway = { code: 0, lastStreamId: Infinity };

  constructor(session: ClientHttp2Session, carrier: LentStream) {
    this.session = session;
    this.carrier = carrier;
    const ticker = setInterval(() => this.tick(), TICK_MS).unref();
    session.on("goaway", (code, lastStreamId) => {
      this.goaway = { code, lastStreamId };
    });
    session.once("close", () => clearInterval(ticker));
  }

  get spent(): boolean {
    return this.closing || this.session.closed || this.session.destroyed;
  }

  get hasRoom(): boolean {
    if (this.spent || this.doubtful) return false;
    return this.streams < Math.min(this.session.remoteSettings.maxConcurrentStreams ?? 0, MOST_STREAMS);
  }

  send(request: HttpRequest, scope: Scope): Exchange {
    if (request.protocol && !this.session.remoteSettings.enableConnectProtocol) throw NO_EXTENDED_CONNECT;
    const raw = this.session.request(headersOf(request), { endStream: !request.hasBody });
    const stream = new WatchedStream(raw, this.liveness, () => this.countReset());
    this.streams++;
    if ((raw.id ?? 0) >= LAST_STREAM_ID) this.close();
    this.idleMs = 0;
    this.liveness.sending(0);
    raw.once("close", () => {
      if (--this.streams === 0 && this.closing) this.close();
    });
    scope.onAbort(() => stream.reset());
    const response = scope.within(this.responseTo(raw, request.method === "CONNECT"));
    response.catch(() => {});
    return { stream, response: () => response };
  }

  /** GOAWAY waits for the last stream, since Node sends no pings after it. */
  close(): void {
    this.closing = true;
    if (this.streams === 0) this.session.close();
  }

  private countReset(): void {
    if (++this.resets === MOST_RESETS) this.close();
  }

  private responseTo(raw: ClientHttp2Stream, isTunnel: boolean): Promise<ResponseHead> {
    // Nothing has gone through a tunnel yet, so one that was asked for on a stale connection can be asked for again.
    const repeatable = isTunnel && this.proven;
    const callOff = () => {
      this.countReset();
      raw.destroy(new Unprocessed("its connection has gone silent"));
    };
    if (isTunnel) this.unanswered.add(callOff);
    return new Promise<ResponseHead>((resolve, reject) => {
      const fail = (error?: Error) => {
        // Node gives every stream the code of a GOAWAY, even those that the server has acted on.
        const code = raw.rstCode === this.goaway.code ? undefined : raw.rstCode;
        const refused = code === constants.NGHTTP2_REFUSED_STREAM || (raw.id ?? Infinity) > this.goaway.lastStreamId;
        const lost = this.session.destroyed || this.carrier.destroyed || this.carrier.readableEnded;
        if (error instanceof Unprocessed) reject(error);
        else if (refused) reject(new Unprocessed("it refused the stream"));
        else if (lost && repeatable) reject(new Unprocessed("the connection was lost"));
        else if (code === constants.NGHTTP2_CONNECT_ERROR) reject(UNREACHED);
        else reject(new Failure("upstream", "closed", error ? messageOf(error) : "it reset the stream"));
      };
      raw.once("error", fail).once("close", fail);
      raw.once("response", (_headers, _flags, fields: string[] = []) => {
        this.proven = true;
        raw.off("error", fail).off("close", fail);
        resolve(headOf(fields));
      });
    }).finally(() => this.unanswered.delete(callOff));
  }

  private tick(): void {
    const verdict = this.liveness.tick(this.carrier.received);
    this.doubtful = verdict !== "alive";
    if (this.doubtful) for (const callOff of this.unanswered) callOff();
    if (verdict === "dead" || (this.doubtful && this.streams === 0)) {
      this.carrier.stream.reset();
      this.session.destroy(new Failure("upstream", "timeout", "its connection has gone silent"));
    }
    this.idleMs = this.streams > 0 ? 0 : this.idleMs + TICK_MS;
    if (this.idleMs >= LONGEST_IDLE_MS) this.close();
  }

  private ping(answered: () => void): void {
    const { session } = this;
    if (session.destroyed) return;
    // After the server's GOAWAY, empty settings are the only thing that Node will send and the server must answer.
    if (session.closed) session.settings({}, answered);
    else session.ping(answered);
  }
}

class WatchedStream extends Http2Stream {
  private readonly liveness: Liveness;
  private readonly onReset: () => void;

  constructor(raw: ClientHttp2Stream, liveness: Liveness, onReset: () => void) {
    super(raw, "upstream");
    this.liveness = liveness;
    this.onReset = onReset;
  }

  override write(bytes: Buffer): Promise<unknown> {
    this.liveness.sending(bytes.length);
    return super.write(bytes);
  }

  protected override stopPeer(): void {
    this.onReset();
    super.stopPeer();
  }

  protected override abort(): void {
    if (!this.duplex.closed) this.onReset();
    super.abort();
  }
}
