// HTTP to a proxy over TLS.
import { Failure } from "../../net/failure.js";
import { Scope } from "../../net/scope.js";
import type { Stream } from "../../net/stream.js";
import type { TlsHabits } from "../../net/tls.js";
import { type Exchange, type HttpClient, type HttpRequest, Unprocessed } from "../../protocol/http-exchange.js";
import { SHARED } from "../pool.js";
import type { TlsDialer } from "../tls-dialer.js";
import { ConnectionPool, type SharedConnection } from "./connection-pool.js";
import { Http1Client } from "./http1-client.js";
import { openHttp2 } from "./http2-connection.js";

/** How long a server that chose HTTP/1.1 is not offered HTTP/2 again. */
const HTTP1_MS = 600_000;
const CHOSE_HTTP1 = new Unprocessed("it has stopped offering HTTP/2");

export function h2Client(tls: TlsDialer): HttpClient {
  return new ConnectionPool(async (scope) => {
    // Offered HTTP/2 alone, a server without it would fail the handshake with no word of why.
    const link = await tls.dial(["h2", "http/1.1"], scope);
    if (link.alpn === "h2") return openHttp2(link.carrier, link.socket);
    throw new Failure("upstream", "protocol", 'it does not offer HTTP/2; use "protocol = https"');
  });
}

/** HTTP/2 if the server offers it, or else HTTP/1.1. While that is unknown, flows wait for one handshake. */
export class HttpsClient implements HttpClient {
  private readonly tls: TlsDialer;
  private readonly habits: TlsHabits;
  private readonly http1 = new Http1Client((scope) => this.prepare(scope));
  private readonly pool = new ConnectionPool((scope) => this.negotiate(scope));
  private http1Until = 0;
  /** The connection on which the server chose HTTP/1.1, for the first flow that waited for it. */
  private unclaimed: Stream | undefined = undefined;

  constructor(tls: TlsDialer, habits: TlsHabits) {
    this.tls = tls;
    this.habits = habits;
  }

  async prepare(scope: Scope): Promise<Stream> {
    try {
      if (performance.now() >= this.http1Until) return await this.pool.prepare(scope);
    } catch (error) {
      if (error !== CHOSE_HTTP1) throw error;
    }
    const { unclaimed } = this;
    this.unclaimed = undefined;
    if (unclaimed) {
      scope.onAbort(() => unclaimed.reset());
      return unclaimed;
    }
    try {
      return (await this.tls.dial(["http/1.1"], scope)).stream(this.habits);
    } catch (error) {
      if (!scope.failure) this.http1Until = 0;
      throw error;
    }
  }

  async send(request: HttpRequest, scope: Scope, prepared?: Stream, early?: Buffer): Promise<Exchange> {
    const connection = prepared ?? (await this.prepare(scope));
    return (connection === SHARED ? this.pool : this.http1).send(request, scope, connection, early);
  }

  close(): void {
    this.pool.close();
  }

  private async negotiate(scope: Scope): Promise<SharedConnection> {
    // The pool aborts `scope` when this throws, which must spare a connection that is handed on.
    const own = new Scope();
    let handedOn = false;
    scope.onAbort((failure) => handedOn || own.abort(failure));
    const link = await this.tls.dial(["h2", "http/1.1"], own);
    if (link.alpn === "h2") return openHttp2(link.carrier, link.socket);
    handedOn = true;
    this.http1Until = performance.now() + HTTP1_MS;
    const stream = link.stream(this.habits);
    this.unclaimed = stream;
    setImmediate(() => {
      if (this.unclaimed !== stream) return;
      this.unclaimed = undefined;
      stream.close();
    });
    throw CHOSE_HTTP1;
  }
}
