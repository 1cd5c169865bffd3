// What HTTP/2 and HTTP/3 share as clients.
import { Failure } from "../../net/failure.js";
import type { Scope } from "../../net/scope.js";
import type { Stream } from "../../net/stream.js";
import type { Exchange, HttpClient, HttpRequest } from "../../protocol/http-exchange.js";
import { Pool, type Pooled } from "../pool.js";

/** For a stream that the server resets with CONNECT_ERROR. */
export const UNREACHED = new Failure("destination", "host-unreachable", "it could not connect");

export interface SharedConnection extends Pooled {
  /**
   * Takes up its room before it returns. A request that the server did not act on fails, here or in `response`, with
   * `Unprocessed`, and is then sent again.
   */
  send(request: HttpRequest, scope: Scope): Exchange | Promise<Exchange>;
}

export class ConnectionPool extends Pool<SharedConnection> implements HttpClient {
  async send(request: HttpRequest, scope: Scope, _prepared?: Stream, early?: Buffer): Promise<Exchange> {
    const exchange = await this.use(scope, (connection) => connection.send(request, scope));
    // If this fails so does `response`, which knows better why.
    if (early) await exchange.stream.write(early).catch(() => {});
    return exchange;
  }
}
