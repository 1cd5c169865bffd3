import { formatDestination } from "../../net/address.js";
import { Failure } from "../../net/failure.js";
import type { Scope } from "../../net/scope.js";
import type { Stream } from "../../net/stream.js";
import type { ResponseHead } from "../../protocol/http.js";
import { type Exchange, type HttpClient, type HttpRequest, Unprocessed } from "../../protocol/http-exchange.js";
import { listed } from "../../protocol/http-message.js";
import type { Target } from "../upstream.js";
import type { Login } from "./login.js";

const MOST_TRIES = 5;
/** The errors in Proxy-Status (RFC 9209) that say nothing of the destination. */
const OWN_ERROR = /;\s*error=(connection_limit_reached|proxy_(?:internal_error|configuration_error|loop_detected))\b/;

/** A request's body. */
export interface Body {
  /** Starts to send it, from its first byte. */
  sendTo(stream: Stream): void;
  /** Stops sending. False if its start is no longer at hand. */
  rewind(): boolean;
}

export interface Answer {
  readonly head: ResponseHead;
  readonly exchange: Exchange;
}

/** Puts requests to one proxy, in any version of HTTP. Only one that the proxy has not acted on is sent again. */
export class ProxyClient {
  readonly http: HttpClient;
  readonly login: Login;

  constructor(http: HttpClient, login: Login) {
    this.http = http;
    this.login = login;
  }

  async tunnel(to: Target, scope: Scope, prepared?: Stream, early?: Buffer): Promise<Stream> {
    const request = { method: "CONNECT", authority: formatDestination(to), headers: [], hasBody: true };
    const { head, exchange } = await this.ask(request, scope, prepared, undefined, early);
    if (head.status >= 200 && head.status < 300) return exchange.stream;
    exchange.stream.reset();
    throw refusal(head);
  }

  /** Never yields a 407. */
  async ask(request: HttpRequest, scope: Scope, prepared?: Stream, body?: Body, early?: Buffer): Promise<Answer> {
    const { login } = this;
    let nonce = login.remembered;
    let fresh = false;
    for (let tries = 1; ; tries++) {
      const headers = [...request.headers, ...login.headersFor(request, nonce)];
      let exchange: Exchange | undefined;
      let head: ResponseHead;
      try {
        exchange = await this.http.send({ ...request, headers }, scope, tries === 1 ? prepared : undefined, early);
        body?.sendTo(exchange.stream);
        head = await exchange.response();
      } catch (error) {
        exchange?.stream.reset();
        if (error instanceof Unprocessed && tries < MOST_TRIES && body?.rewind() !== false) continue;
        throw error;
      }
      if (head.status !== 407) {
        if (fresh || !login.remembered) login.remember(nonce);
        return { head, exchange };
      }
      // Many proxies close the connection here, some without saying so. Challenges are rare enough to reconnect for.
      exchange.stream.reset();
      nonce = login.next(head.headers, nonce, fresh);
      fresh = true;
      if (tries < MOST_TRIES && body?.rewind() !== false) continue;
      login.remember(nonce);
      throw new Failure("upstream", "denied", "it answered 407, and the request cannot be sent again");
    }
  }
}

export function refusal({ status, headers }: ResponseHead): Failure {
  const answer = `it answered ${status}`;
  const [, own] = OWN_ERROR.exec(listed(headers, "proxy-status").join()) ?? [];
  if (own) return new Failure("upstream", "other", `${answer} (${own.replaceAll("_", " ")})`);
  if (status === 401) return new Failure("upstream", "denied", `${answer}; check "http username" and "http password"`);
  if (status === 405) {
    const advice = 'if it is a proxy behind a decoy, check "http username" and "http password"';
    return new Failure("upstream", "denied", `${answer}, as a web server does; ${advice}`);
  }
  if (status === 403 || status === 451) return new Failure("destination", "denied", answer);
  if (status === 504) return new Failure("destination", "timeout", answer);
  if (status === 404 || status >= 500) return new Failure("destination", "host-unreachable", answer);
  return new Failure("upstream", "other", answer);
}
