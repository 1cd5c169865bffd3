// Passes one request to a site over HTTP/1.1, and the response back. The connection serves no other request, so
// nothing that either end sends can be taken for part of one.
import { Failure } from "../../net/failure.js";
import type { Stream } from "../../net/stream.js";
import { BodyStream } from "../../protocol/body-stream.js";
import { type Headers, header, parseResponseHead } from "../../protocol/http.js";
import type { IncomingRequest } from "../../protocol/http-exchange.js";
import * as message from "../../protocol/http-message.js";
import { readMessage } from "../../protocol/read.js";

const MOST_INTERIM_RESPONSES = 8;
const METHOD = /^[A-Z-]+$/;

/** Whether it can be written as HTTP/1.1. The other versions can carry what that cannot. */
export function isForwardable({ method, path = "", headers }: IncomingRequest): boolean {
  const hasTarget = path.startsWith("/") || (path === "*" && method === "OPTIONS");
  return hasTarget && METHOD.test(method) && "framing" in message.requestFraming({ method, target: path, headers });
}

/** Takes over both streams. `fail` answers the client if the site does not. Never rejects. */
export async function forward(
  request: IncomingRequest,
  site: Stream,
  fail: (isClientsFault: boolean) => Promise<void>,
): Promise<void> {
  const client = request.stream;
  const body = new BodyStream(site, "destination");
  let hasResponded = false;
  let isClientsFault = false;
  try {
    await site.write(requestHead(request, body));
    const uploaded = upload(request, body, site).catch(() => {
      isClientsFault = true;
      site.reset();
    });
    const { status, headers, framing } = await finalResponse(request, site);
    body.receives(framing);
    hasResponded = true;
    await request.respond(status, headers);
    if (status === 101) {
      await uploaded;
      body.sends("close");
      await Promise.all([copy(client, body), copy(body, client)]);
    } else {
      await copy(body, client);
    }
    client.close();
    site.close();
  } catch {
    site.reset();
    if (hasResponded) client.reset();
    else await fail(isClientsFault);
  }
}

function requestHead(request: IncomingRequest, body: BodyStream): Buffer {
  const { method, path = "/", authority, hasBody, upgrade } = request;
  const passed = message.endToEnd(request.headers);
  const isFramed = hasBody || header(passed, "content-length") !== undefined;
  const { framing, headers } = isFramed ? message.frameBody(passed) : { framing: 0, headers: passed };
  body.sends(framing);
  const ours = upgrade === undefined ? [["Connection", "close"] as const] : switchingTo(upgrade);
  return message.encodeRequestHead({ method, target: path, headers: [["Host", authority], ...headers, ...ours] });
}

function switchingTo(protocol: string): Headers {
  return [
    ["Connection", "Upgrade"],
    ["Upgrade", protocol],
  ];
}

/** Rejects only if the client fails: a site that stops reading may have answered all the same. */
async function upload(request: IncomingRequest, body: BodyStream, site: Stream): Promise<void> {
  for (let bytes = await request.stream.read(); bytes; bytes = await request.stream.read()) {
    try {
      await body.write(bytes);
    } catch {
      return;
    }
  }
  body.end();
  request.watch?.((politely) => (politely ? site.end() : site.reset()));
}

async function finalResponse(request: IncomingRequest, site: Stream) {
  for (let interim = 0; interim <= MOST_INTERIM_RESPONSES; interim++) {
    const head = await readMessage(site, parseResponseHead, "destination");
    const { status } = head;
    const framed = message.responseFraming(request.method, head);
    if ("error" in framed || status < 100 || status > 599 || !message.areWellFormed(head.headers)) break;
    const headers = message.endToEnd(head.headers);
    if (status >= 200) return { status, headers, ...framed };
    if (status === 101) {
      const protocol = header(head.headers, "upgrade");
      if (request.upgrade === undefined || protocol === undefined) break;
      return { status, headers: [...headers, ...switchingTo(protocol)], ...framed };
    }
    await request.inform?.(status, headers);
  }
  throw new Failure("destination", "protocol", "its response is malformed");
}

async function copy(from: Stream, to: Stream): Promise<void> {
  for (let bytes = await from.read(); bytes; bytes = await from.read()) await to.write(bytes);
  to.end();
}
