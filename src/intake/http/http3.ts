import { Occupancy } from "../../net/quic/occupancy.js";
import type { QuicConnection, QuicStream } from "../../net/quic/types.js";
import { CLOSED } from "../../net/stream.js";
import { type Headers, LONGEST_HEAD } from "../../protocol/http.js";
import type { IncomingRequest } from "../../protocol/http-exchange.js";
import { Code } from "../../protocol/http3/errors.js";
import { type RequestHead, readRequest, responseFields } from "../../protocol/http3/messages.js";
import { RequestStream } from "../../protocol/http3/request-stream.js";
import { Session } from "../../protocol/http3/session.js";
import type { Visit } from "../listener.js";
import { serveRequest } from "./request.js";

const HEAD_MS = 10_000;
const CLOSING_GRACE_MS = 5000;
/** A head is held until it is whole, which QUIC's own limits know nothing of. */
const LONGEST_STRANGER_HEAD = 16 * 1024;
/** On one connection before a login, reset ones included. */
const MOST_STRANGE_REQUESTS = 500;
const STREAM_ID_STEP = 4;
const USUALLY_WITH_BODY = new Set(["POST", "PUT", "PATCH"]);

/** Serves one HTTP/3 connection. */
export class Http3Server {
  private readonly quic: QuicConnection;
  private readonly visit: Visit;
  private readonly session: Session;
  private readonly occupancy: Occupancy;
  /** Above every stream that has been taken. */
  private nextId = 0;
  private strangeRequests = 0;

  constructor(quic: QuicConnection, visit: Visit) {
    this.quic = quic;
    this.visit = visit;
    this.occupancy = new Occupancy(quic, CLOSING_GRACE_MS, Code.noError);
    this.session = new Session(quic, { peer: "client", onRequest: (stream) => void this.take(stream) });
  }

  /** Takes no new requests, and closes after the open ones. */
  windDown(): void {
    if (this.occupancy.isClosing) return;
    this.session.goAway(this.nextId);
    this.occupancy.close();
  }

  private async take(quic: QuicStream): Promise<void> {
    if (this.occupancy.isClosing && quic.id >= this.nextId) return quic.abort(Code.requestRejected);
    this.nextId = Math.max(this.nextId, quic.id + STREAM_ID_STEP);
    const longestHead = this.visit.isStranger ? LONGEST_STRANGER_HEAD : LONGEST_HEAD;
    const stream = new RequestStream(this.session, quic, longestHead, this.occupancy.enter());
    const late = setTimeout(() => stream.abort(Code.requestIncomplete, CLOSED), HEAD_MS);
    const request = await receive(stream).catch(() => stream.reset());
    clearTimeout(late);
    if (request) this.serve(request.protocol ? { ...request, datagrams: this.session.datagrams.of(quic.id) } : request);
    if (this.visit.isStranger && ++this.strangeRequests === MOST_STRANGE_REQUESTS) this.windDown();
  }

  private serve(request: IncomingRequest): void {
    const wasStranger = this.visit.isStranger;
    void serveRequest(request, this.visit);
    if (wasStranger && !this.visit.isStranger) this.quic.raiseLimits();
  }
}

async function receive(stream: RequestStream): Promise<IncomingRequest> {
  const head = await stream.readHead(readRequest);
  const respond = (status: number, headers: Headers) => stream.writeHead(responseFields({ status, headers }));
  const watch = (onGone: (politely: boolean) => void) => stream.watch(() => onGone(false));
  return { ...head, watch, hasBody: await hasBody(head, stream), stream, respond, inform: respond };
}

/** A head does not say whether the stream ends with it. */
async function hasBody({ method, headers }: RequestHead, stream: RequestStream): Promise<boolean> {
  if (method === "CONNECT") {
    stream.expectTunnel();
    return true;
  }
  const length = stream.expectBody(headers);
  if (length !== undefined) return length > 0;
  // Such a client may wait for the response before it sends any.
  if (USUALLY_WITH_BODY.has(method)) return true;
  const first = await stream.read();
  if (first) stream.unread(first);
  return first !== null;
}
