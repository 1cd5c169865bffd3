import { Failure } from "../../net/failure.js";
import { type QuicConnection, QuicFailure, type QuicStream } from "../../net/quic/types.js";
import type { Scope } from "../../net/scope.js";
import { LONGEST_HEAD, type ResponseHead } from "../../protocol/http.js";
import { type Exchange, type HttpRequest, NO_EXTENDED_CONNECT, Unprocessed } from "../../protocol/http-exchange.js";
import { mayHaveBody, opensTunnel } from "../../protocol/http-message.js";
import { Code } from "../../protocol/http3/errors.js";
import { Setting } from "../../protocol/http3/frames.js";
import { readResponse, requestFields } from "../../protocol/http3/messages.js";
import { Occupancy } from "../../protocol/http3/occupancy.js";
import { RequestStream } from "../../protocol/http3/request-stream.js";
import { Session } from "../../protocol/http3/session.js";
import type { SharedConnection } from "./connection-pool.js";

const TICK_MS = 500;
/** Unanswered for so long, a connection gets no new flows. That costs little if it is wrong. QUIC says when it is dead. */
const DOUBT_MS = 2500;
/** Less than a listener of Turnout's waits, so that the two do not cross. */
const LONGEST_IDLE_MS = 100_000;
const CLOSING_GRACE_MS = 1000;
const MOST_INTERIM_RESPONSES = 8;

const UNREACHED = new Failure("destination", "host-unreachable", "it could not connect");

/** A request whose response has not come. */
interface Asked {
  readonly id: number;
  readonly stream: RequestStream;
  readonly isTunnel: boolean;
}

/** The client's end of one HTTP/3 connection. */
export class Http3Connection implements SharedConnection {
  private readonly quic: QuicConnection;
  private readonly session: Session;
  private readonly occupancy: Occupancy;
  private readonly unanswered = new Set<Asked>();
  /** Resolves when the server's settings have come, or never will. */
  private readonly settled: Promise<void>;
  private doubtful = false;
  private proven = false;

  constructor(quic: QuicConnection) {
    this.quic = quic;
    this.occupancy = new Occupancy(quic, CLOSING_GRACE_MS);
    let onSettings = () => {};
    this.settled = new Promise((resolve) => {
      onSettings = resolve;
    });
    this.session = new Session(quic, { peer: "upstream", onGoaway: (id) => this.onGoaway(id), onSettings });
    const ticker = setInterval(() => this.tick(), TICK_MS).unref();
    void quic.closed.then(() => clearInterval(ticker)).then(onSettings);
  }

  get spent(): boolean {
    return this.occupancy.isClosing || this.quic.failure !== undefined;
  }

  get hasRoom(): boolean {
    return !this.spent && !this.doubtful && this.quic.streamsLeft > 0;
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

  close(): void {
    this.occupancy.close();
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

  private tick(): void {
    this.doubtful = this.quic.unansweredMs >= DOUBT_MS;
    if (this.doubtful) this.callOff(({ isTunnel }) => isTunnel, "its connection has gone silent");
    if (this.occupancy.idleMs >= LONGEST_IDLE_MS) this.close();
  }
}

async function finalResponse(stream: RequestStream): Promise<ResponseHead> {
  for (let interim = 0; interim <= MOST_INTERIM_RESPONSES; interim++) {
    const head = await stream.readHead(readResponse);
    if (head.status >= 200) return head;
  }
  throw new Failure("upstream", "protocol", "it sent one interim response after another");
}
