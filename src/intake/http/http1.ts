// Serves one HTTP/1.1 connection, a request at a time.
import { asFailure, Failure } from "../../net/failure.js";
import type { Stream } from "../../net/stream.js";
import { OVERSIZE_HEAD, parseRequestHead, type RequestHead } from "../../protocol/http.js";
import { requestFraming } from "../../protocol/http-message.js";
import type { Parsed } from "../../protocol/parsed.js";
import { readMessage } from "../../protocol/read.js";
import type { Visit } from "../listener.js";
import { Http1Request } from "./http1-request.js";
import { sendPage } from "./replies.js";
import { serveRequest } from "./request.js";
import { targetOf } from "./target.js";

/** Closing with input unread would send a reset, which can overtake the response. */
const LINGER_MS = 2000;
const UNREADABLE: RequestHead = { method: "GET", target: "/", headers: [], legacy: true };

/**
 * Resolves once the connection is closed or has become a tunnel, and otherwise rejects with a `Failure`, having
 * released it. `ownScheme` is `https` behind TLS; without it, a request for a mere path is a mistake.
 */
export async function serveHttp1(connection: Stream, visit: Visit, ownScheme?: string): Promise<void> {
  try {
    do {
      visit.windDown = () => connection.close();
      const request = await nextRequest(connection, ownScheme);
      visit.windDown = () => {
        request.keepsAlive = false;
      };
      request.keepsAlive &&= !visit.isParting;
      await serveRequest(request, visit);
      if (request.method === "CONNECT") return;
      if (!(await request.finished())) break;
    } while (!visit.isParting);
  } catch (error) {
    const { reason, message } = asFailure(error);
    if (reason === "protocol") {
      visit.answered(new Failure("client", "denied", message));
      const status = message.endsWith(OVERSIZE_HEAD) ? 431 : 400;
      await sendPage(new Http1Request(connection, UNREADABLE, { authority: "" }, 0), status);
    }
    await part(connection);
    throw error;
  }
  await part(connection);
}

async function nextRequest(connection: Stream, ownScheme: string | undefined): Promise<Http1Request> {
  const head = await readMessage(connection, parseAfterEmptyLine, "client");
  const framed = requestFraming(head);
  if ("error" in framed) throw malformed(framed.error);
  const target = targetOf(head, ownScheme);
  if (!target) throw malformed("a request with a malformed target or several hosts");
  if (target.path !== undefined && target.scheme === undefined) throw malformed("a request for a web server");
  return new Http1Request(connection, head, target, framed.framing);
}

/** Some clients send one after a body. */
function parseAfterEmptyLine(bytes: Buffer, seen: number): Parsed<RequestHead> {
  const skipped = /^\r?\n|^\r$/.exec(bytes.toString("latin1", 0, 2))?.[0].length ?? 0;
  const parsed = parseRequestHead(bytes.subarray(skipped), Math.max(0, seen - skipped));
  return "value" in parsed ? { value: parsed.value, used: parsed.used + skipped } : parsed;
}

function malformed(what: string): Failure {
  return new Failure("client", "protocol", `what it sent is ${what}`);
}

async function part(connection: Stream): Promise<void> {
  const limit = setTimeout(() => connection.close(), LINGER_MS);
  connection.end();
  while (await connection.read().catch(() => null));
  clearTimeout(limit);
  connection.close();
}
