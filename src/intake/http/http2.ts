// Serves one HTTP/2 connection.
import * as http2 from "node:http2";
import { Failure, messageOf } from "../../net/failure.js";
import { Http2Stream } from "../../net/http2-stream.js";
import { WRITTEN } from "../../net/stream.js";
import type { TlsLink } from "../../net/tls.js";
import type { Headers } from "../../protocol/http.js";
import type { IncomingRequest } from "../../protocol/http-exchange.js";
import { Allowance } from "../allowance.js";
import type { Visit } from "../listener.js";
import { endWhenDeaf } from "./deafness.js";
import { serveRequest } from "./request.js";
import { StrangeStreams } from "./strange-streams.js";

const MIB = 1024 * 1024;
const MAX_HEAD = 32 * 1024;
/** What HTTP/2 adds to the size of each field. */
const FIELD_OVERHEAD = 32;
const OPTIONS = {
  maxSessionMemory: 256,
  settings: { maxConcurrentStreams: 100, maxHeaderListSize: MAX_HEAD, enableConnectProtocol: true },
};
/** Granted after a login. The window fills 120 Mbit/s at 200 ms when half spent, and is all that a stalled flow holds. */
const FOR_USERS = { maxConcurrentStreams: 256, initialWindowSize: 6 * MIB };
/** Renewed as bytes arrive, not as they are passed on, so stalled flows cannot use it up. */
const CONNECTION_WINDOW = 32 * MIB;
/**
 * nghttp2 allows 1,000 resets and 33 more a second. Then it sends an error, on which clients drop every flow. Any
 * stream may end in a reset, so a client that opens them faster than this is politely sent to a new connection first.
 */
const STREAM_BURST = 700;
const STREAMS_PER_SECOND = 30;

const strangeStreams = new StrangeStreams();

export function serveHttp2(link: TlsLink, visit: Visit): void {
  const session = http2.performServerHandshake(link.socket, OPTIONS);
  const newStreams = new Allowance(STREAM_BURST, STREAMS_PER_SECOND);
  visit.windDown = () => session.close();
  session.on("error", () => link.reset());
  endWhenDeaf(session, link);
  session.on("stream", (stream, headers) => {
    stream.on("error", () => {});
    const wasStranger = visit.isStranger;
    // Node applies the setting only once the client has acknowledged it.
    if (sizeOf(headers) > MAX_HEAD) stream.close(http2.constants.NGHTTP2_ENHANCE_YOUR_CALM);
    if (!stream.closed && !stream.destroyed) void serveRequest(requestOf(stream, headers), visit);
    if (!newStreams.take()) session.close();
    if (!wasStranger || session.destroyed) return;
    if (!visit.isStranger) {
      strangeStreams.forget(link);
      session.settings(FOR_USERS);
      session.setLocalWindowSize(CONNECTION_WINDOW);
      return;
    }
    stream.once("close", () => strangeStreams.closed(link));
    strangeStreams.opened(link);
  });
}

function sizeOf(fields: http2.IncomingHttpHeaders): number {
  return Object.entries(fields).reduce((sum, [name, value]) => sum + `${name}${value}`.length + FIELD_OVERHEAD, 0);
}

function requestOf(stream: http2.ServerHttp2Stream, fields: http2.IncomingHttpHeaders): IncomingRequest {
  const headers = Object.entries(fields).flatMap(([name, values = []]) =>
    name.startsWith(":") || name === "host" ? [] : [values].flat().map((value) => [name, value] as const),
  );
  return {
    method: fields[":method"] ?? "",
    protocol: fields[":protocol"]?.toString(),
    scheme: fields[":scheme"],
    authority: fields[":authority"] ?? fields.host ?? "",
    path: fields[":path"],
    headers,
    hasBody: !stream.endAfterHeaders,
    stream: new Http2Stream(stream, "client"),
    respond: (status, given) => attempt(() => stream.respond(fieldsOf(status, given))),
    inform: (status, given) => attempt(() => stream.additionalHeaders(fieldsOf(status, given))),
    watch(onGone) {
      if (stream.aborted) onGone(false);
      else stream.once("aborted", () => onGone(false));
    },
  };
}

/** Node refuses repeats of some fields, so all but cookies are joined. */
function fieldsOf(status: number, headers: Headers): http2.OutgoingHttpHeaders {
  const values = new Map<string, string[]>();
  for (const [name, value] of headers)
    values.set(name.toLowerCase(), [...(values.get(name.toLowerCase()) ?? []), value]);
  const fields = [...values].map(([name, all]) => [name, name === "set-cookie" ? all : all.join(", ")]);
  return Object.fromEntries([[":status", status], ...fields]);
}

/** Node throws if the stream has gone meanwhile. */
function attempt(send: () => void): Promise<unknown> {
  try {
    send();
    return WRITTEN;
  } catch (error) {
    return Promise.reject(new Failure("client", "closed", messageOf(error)));
  }
}
