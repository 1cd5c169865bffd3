import { type Stream, WRITTEN } from "../../net/stream.js";
import { BodyStream } from "../../protocol/body-stream.js";
import type { Headers, RequestHead } from "../../protocol/http.js";
import type { HttpRequest, IncomingRequest } from "../../protocol/http-exchange.js";
import * as message from "../../protocol/http-message.js";

type Target = Pick<HttpRequest, "scheme" | "authority" | "path">;

/** One request on an HTTP/1.1 connection. */
export class Http1Request implements IncomingRequest {
  readonly method: string;
  readonly scheme: string | undefined;
  readonly authority: string;
  readonly path: string | undefined;
  readonly headers: Headers;
  readonly hasBody: boolean;
  readonly upgrade: string | undefined;
  /** For CONNECT the connection itself, so that the pump can have it. */
  readonly stream: Stream;
  /** May be turned off until the response has been begun. */
  keepsAlive: boolean;
  private readonly body: BodyStream;
  private readonly connection: Stream;
  private readonly isLegacy: boolean;
  private watching: Promise<void> | undefined = undefined;
  private mayWatch = true;

  constructor(connection: Stream, head: RequestHead, target: Target, framing: message.Framing) {
    const isTunnel = head.method === "CONNECT";
    this.method = head.method;
    this.scheme = target.scheme;
    this.authority = target.authority;
    this.path = target.path;
    const login = head.headers.filter(([name]) => name.toLowerCase() === "proxy-authorization");
    this.headers = [...message.endToEnd(head.headers), ...login];
    this.hasBody = isTunnel || framing !== 0;
    this.upgrade = this.hasBody ? undefined : upgradeOf(head);
    this.connection = connection;
    this.body = new BodyStream(connection, "client");
    this.body.receives(framing);
    this.stream = isTunnel ? connection : this.body;
    // What follows a refused CONNECT may be its payload.
    this.keepsAlive = !isTunnel && message.keepsAlive(head);
    this.isLegacy = head.legacy === true;
  }

  inform(status: number, headers: Headers): Promise<unknown> {
    return this.isLegacy ? WRITTEN : this.connection.write(message.encodeResponseHead({ status, headers }));
  }

  async respond(status: number, given: Headers): Promise<unknown> {
    const { body, method } = this;
    if (message.opensTunnel(method, status)) {
      await this.stopWatching();
      body.receives("close");
      body.sends("close");
      return this.connection.write(message.encodeResponseHead({ status, headers: given }));
    }
    const { framing, headers } = message.mayHaveBody(method, status)
      ? message.frameBody(given, this.isLegacy)
      : { framing: 0, headers: given };
    body.sends(framing);
    this.keepsAlive &&= framing !== "close" && body.receivedAll;
    const persistence = ["Connection", this.keepsAlive ? "keep-alive" : "close"] as const;
    return this.connection.write(message.encodeResponseHead({ status, headers: [...headers, persistence] }));
  }

  watch(onGone: (politely: boolean) => void): void {
    if (!this.mayWatch) return;
    this.watching = this.connection.read().then(
      (bytes) => (bytes ? this.connection.unread(bytes) : onGone(true)),
      () => onGone(false),
    );
  }

  /** Resolves when the exchange is over, with whether another may follow. Not for CONNECT. */
  async finished(): Promise<boolean> {
    const aftermath = await this.body.released;
    await this.stopWatching();
    return aftermath === "reusable" && this.keepsAlive;
  }

  private stopWatching(): Promise<void> | undefined {
    if (this.mayWatch && this.watching) this.connection.interrupt();
    this.mayWatch = false;
    return this.watching;
  }
}

/** HTTP/2 is left out: it would carry further requests, to any host that the site serves, past the rules. */
function upgradeOf({ headers, legacy }: RequestHead): string | undefined {
  if (legacy || !message.listed(headers, "connection").includes("upgrade")) return undefined;
  const offered = headers.filter(([name]) => name.toLowerCase() === "upgrade").map(([, value]) => value);
  return offered.length === 0 || /\bh2c?\b/i.test(offered.join()) ? undefined : offered.join(", ");
}
