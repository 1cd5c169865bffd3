import { Failure } from "../../net/failure.js";
import { type QuicConnection, QuicFailure, type QuicStream } from "../../net/quic/types.js";
import type { Scope } from "../../net/scope.js";
import { LONGEST_HEAD, type ResponseHead } from "../../protocol/http.js";
import { type Exchange, type HttpRequest, NO_EXTENDED_CONNECT, Unprocessed } from "../../protocol/http-exchange.js";
import { mayHaveBody, opensTunnel } from "../../protocol/http-message.js";
import { Code } from "../../protocol/http3/errors.js";
import { Setting } from "../../protocol/http3/frames.js";
import { readResponse, requestFields } from "../../protocol/http3/messages.js";
import { RequestStream } from "../../protocol/http3/request-stream.js";
import { Session } from "../../protocol/http3/session.js";
import { PooledQuic } from "../pooled-quic.js";
import { type SharedConnection, UNREACHED } from "./connection-pool.js";

const MOST_INTERIM_RESPONSES = 8;

/** A request whose response has not come. */
interface Asked {
  readonly id: number;
  readonly stream: RequestStream;
  readonly isTunnel: boolean;
}

/** The client's end of one HTTP/3 connection. */
export class Http3Connection extends PooledQuic implements SharedConnection {
  private readonly session: Session;
  private readonly unanswered = new Set<Asked>();
  /** Resolves when the server's settings have come, or never will. */
  private readonly settled: Promise<void>;
  private proven = false;

  constructor(quic: QuicConnection) {
    super(quic, Code.noError);
    let onSettings = () => {};
    this.settled = new Promise((resolve) => {
      onSettings = resolve;
    });
    this.session = new Session(quic, { peer: "upstream", onGoaway: (id) => this.onGoaway(id), onSettings });
    void quic.closed.then(onSettings);
  }

  send(request: HttpRequest, scope: Scope): Exchange {
    if (request.protocol) this.checkExtendedConnect();
    const raw = this.openStream();
    const stream = new RequestStream(this.session, raw, LONGEST_HEAD, this.occupancy.enter());
    const response = scope.within(this.responseTo(request, raw.id, stream));
    response.catch(() => {});
    scope.onAbort(() => stream.reset());
    const datagrams = request.protocol ? this.session.datagrams.of(raw.id) : undefined;
    return { stream, datagrams, response: () => response };
  }

  protected onSilence(): void {
    this.callOff(({ isTunnel }) => isTunnel, "its connection has gone silent");
  }

  private checkExtendedConnect(): void {
    const { settings } = this.session;
    if (settings && settings.get(Setting.extendedConnect) !== 1) throw NO_EXTENDED_CONNECT;
  }

  private openStream(): QuicStream {
    try {
      const raw = this.quic.open();
      if (raw) return raw;
    } catch {
      // The connection has ended, so it is spent.
    }
    throw new Unprocessed("it allows no more streams");
  }

  private async responseTo(request: HttpRequest, id: number, stream: RequestStream): Promise<ResponseHead> {
    const { method } = request;
    const asked = { id, stream, isTunnel: method === "CONNECT" };
    // Nothing has gone through a tunnel yet, so one that was asked for on a stale connection can be asked for again.
    const repeatable = asked.isTunnel && this.proven;
    this.unanswered.add(asked);
    try {
      if (request.protocol) await this.settled.then(() => this.checkExtendedConnect());
      // If this fails so does the response, which knows better why.
      stream.writeHead(requestFields(request)).catch(() => {});
      if (!request.hasBody) stream.end();
      const head = await finalResponse(stream);
      this.proven = true;
      if (opensTunnel(method, head.status)) stream.expectTunnel();
      else if (mayHaveBody(method, head.status)) stream.expectBody(head.headers);
      return head;
    } catch (error) {
      const code = error instanceof QuicFailure && error.ended === "stream" ? error.code : undefined;
      if (code === Code.requestRejected) throw new Unprocessed("it refused the stream");
      if (code === Code.connectError) throw UNREACHED;
      throw repeatable && error === this.quic.failure ? new Unprocessed("the connection was lost") : error;
    } finally {
      this.unanswered.delete(asked);
    }
  }

  private onGoaway(firstUnprocessed: number): void {
    this.close();
    this.callOff(({ id }) => id >= firstUnprocessed, "it is going away");
  }

  private callOff(applies: (asked: Asked) => boolean, why: string): void {
    for (const asked of this.unanswered) {
      if (applies(asked)) asked.stream.abort(Code.requestCancelled, new Unprocessed(why));
    }
  }
}

async function finalResponse(stream: RequestStream): Promise<ResponseHead> {
  for (let interim = 0; interim <= MOST_INTERIM_RESPONSES; interim++) {
    const head = await stream.readHead(readResponse);
    if (head.status >= 200) return head;
  }
  throw new Failure("upstream", "protocol", "it sent one interim response after another");
}
