// `http forward`: plays the web server to a client, and puts each of its requests to the proxy in absolute form.
import { type Destination, formatDestination } from "../../net/address.js";
import { asFailure, Failure } from "../../net/failure.js";
import { type PipeEnd, pipe } from "../../net/pipe.js";
import { Scope } from "../../net/scope.js";
import { CLOSED, type Stream } from "../../net/stream.js";
import { log } from "../../observe/log.js";
import { BodyStream } from "../../protocol/body-stream.js";
import { type Headers, header, type ResponseHead } from "../../protocol/http.js";
import * as message from "../../protocol/http-message.js";
import type { Target } from "../upstream.js";
import { hostOf, type PlainRequest, readPlainRequest } from "./plain-request.js";
import type { ProxyClient } from "./proxy-client.js";
import { Upload } from "./upload.js";

const CONTINUE = Buffer.from("HTTP/1.1 100 Continue\r\n\r\n");

/** Resolves as soon as the proxy is reached, since nothing can be asked of it before the client has spoken. */
export async function forward(proxy: ProxyClient, to: Target, scope: Scope, prepared?: Stream): Promise<Stream> {
  const connection = prepared ?? (await proxy.http.prepare(scope));
  const [near, far] = pipe();
  const forwarder = new Forwarder(proxy, to, far, connection);
  near.onRelease = () => forwarder.abort();
  scope.onAbort((failure) => {
    far.reset(failure);
    near.reset();
  });
  void forwarder.run();
  return near;
}

/** Serves one client connection, one request at a time. Pipelined requests wait in the stream. */
class Forwarder {
  private readonly proxy: ProxyClient;
  private readonly to: Target;
  private readonly client: PipeEnd;
  /** Where the first request went, and all others must. */
  private site: Destination | undefined = undefined;
  /** A connection to the proxy that waits for the next request. */
  private idle: Stream | undefined;
  /** Owns the request under way. */
  private scope = new Scope();
  private aborted = false;

  constructor(proxy: ProxyClient, to: Target, client: PipeEnd, connection: Stream) {
    this.proxy = proxy;
    this.to = to;
    this.client = client;
    this.idle = connection;
  }

  /** Never rejects. */
  async run(): Promise<void> {
    try {
      while (await this.serveNext());
      this.client.close();
    } catch (error) {
      const failure = this.scope.failure ?? asFailure(error);
      const level = failure.fault === "client" || failure.reason === "cancelled" ? "debug" : "warn";
      log.limited(
        level,
        `forward ${failure.reason}`,
        `forwarding to ${formatDestination(this.to)}: ${failure.message}`,
      );
      this.client.reset(failure);
      this.scope.abort(failure);
    }
    this.idle?.close();
  }

  abort(): void {
    this.aborted = true;
    this.scope.abort(CLOSED);
  }

  /** False when the client's connection is to end. */
  private async serveNext(): Promise<boolean> {
    const reading = readPlainRequest(this.client, this.site ?? this.to, this.site !== undefined);
    await this.watchIdle(reading);
    const read = await reading;
    if (!read || this.aborted) return false;
    const { bytes, plain } = read;
    if (plain && !plain.request.upgrade) return this.pass(plain);
    // A tunnel carries anything, and upgrades survive few proxies otherwise.
    let tunnel: Stream;
    try {
      tunnel = await this.proxy.tunnel(this.to, this.scope, this.takeIdle());
    } catch (error) {
      if (plain && !this.scope.failure) return this.pass(plain);
      const { fault, reason, message } = asFailure(error);
      throw new Failure(fault, reason, `what the client sent needs a tunnel, and ${message}`);
    }
    tunnel.makeDurable?.();
    this.client.unread(bytes);
    await Promise.all([copy(this.client, tunnel), copy(tunnel, this.client)]);
    tunnel.close();
    this.scope = new Scope();
    return false;
  }

  private async pass(plain: PlainRequest): Promise<boolean> {
    const { request } = plain;
    this.site = hostOf(plain, this.to);
    const body = new BodyStream(this.client, "client");
    body.receives(plain.framing);
    if (plain.expectsContinue && request.hasBody) await this.client.write(CONTINUE);
    const upload = request.hasBody ? new Upload(body, this.proxy.login.unsure) : undefined;
    const { head, exchange } = await this.proxy.ask(request, this.scope, this.takeIdle(), upload).catch((error) => {
      throw upload?.failure ?? error;
    });
    upload?.commit();

    const { framing, headers, persistent } = reply(plain, head);
    await this.client.write(message.encodeResponseHead({ status: head.status, headers }));
    body.sends(framing);
    if (head.status === 101) body.receives("close");
    await Promise.all([copy(exchange.stream, body), head.status === 101 && copy(body, exchange.stream)]);
    // A client that has been refused early need not finish, and may well never do so.
    const sentAll = !upload || ((head.status < 300 || body.receivedAll) && (await upload.done));
    body.close();
    if (!sentAll) exchange.stream.reset();
    else if (exchange.release) this.idle = await exchange.release();
    else exchange.stream.close();
    const reusable = (await body.released) === "reusable";
    this.scope = new Scope();
    return reusable && persistent;
  }

  /** Drops the idle connection if the proxy gives it up before `until`: a request that met that could not be repeated. */
  private async watchIdle(until: Promise<unknown>): Promise<void> {
    const { idle } = this;
    const watch = idle?.read().then(
      (bytes) => bytes?.length === 0,
      () => false,
    );
    const dropping = watch?.then((alive) => {
      if (alive) return;
      idle?.close();
      this.idle = undefined;
    });
    await until;
    idle?.interrupt();
    await dropping;
  }

  private takeIdle(): Stream | undefined {
    const { idle } = this;
    this.idle = undefined;
    this.scope.onAbort(() => idle?.reset());
    return idle;
  }
}

/** The headers and framing with which the proxy's response goes on to the client. */
function reply({ head: asked }: PlainRequest, { status, headers: given }: ResponseHead) {
  if (!message.areWellFormed(given)) throw new Failure("destination", "protocol", "it sent a malformed header");
  const kept = message.endToEnd(given);
  if (status === 101) {
    const headers: Headers = [...kept, ["Connection", "Upgrade"], ["Upgrade", header(given, "upgrade") ?? ""]];
    return { framing: "close", headers, persistent: false } as const;
  }
  const hasBody = message.mayHaveBody(asked.method, status);
  const { framing, headers } = hasBody ? message.frameBody(kept, asked.legacy) : { framing: 0, headers: kept };
  const persistent = framing !== "close" && message.keepsAlive(asked);
  return { framing, headers: [...headers, ["Connection", persistent ? "keep-alive" : "close"]] as Headers, persistent };
}

async function copy(from: Stream, to: Stream): Promise<void> {
  for (let bytes = await from.read(); bytes; bytes = await from.read()) await to.write(bytes);
  to.end();
}
