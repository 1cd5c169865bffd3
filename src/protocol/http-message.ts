// Passing on an HTTP/1.1 message (RFC 9110, section 7.6, and RFC 9112, section 6). Heads and chunks are always written
// anew, and a message that two readers could split differently is refused, so none can be smuggled inside another.
import { type Headers, type RequestHead, type ResponseHead, withoutBlanks } from "./http.js";

/** Where a body ends: after so many bytes, at its last chunk, or with the connection. */
export type Framing = number | "chunked" | "close";

/** An `error` completes "what it sent is". */
export type Framed = { framing: Framing } | { error: string };

export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
export const FIELD_VALUE = /^[\t -~\x80-\xff]*$/;
const TARGET = /^[!-~\x80-\xff]+$/;
const HOP_BY_HOP = new Set([
  ...["connection", "proxy-connection", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade"],
  ...["http2-settings", "proxy-authorization", "proxy-authenticate", "proxy-authentication-info", "host"],
]);

/** Whether they can be written out as they are. Check any that came from HTTP/2 or HTTP/3 too. */
export function areWellFormed(headers: Headers): boolean {
  return headers.every(([name, value]) => TOKEN.test(name) && FIELD_VALUE.test(value));
}

/** The items, in lower case, of all headers called `name`, which is given in lower case. */
export function listed(headers: Headers, name: string): string[] {
  return headers
    .filter(([candidate]) => candidate.toLowerCase() === name)
    .flatMap(([, value]) => value.toLowerCase().split(",").map(withoutBlanks));
}

/** Drops Host and all that concerns one hop only, proxy logins included. A Content-Length that holds stays, once. */
export function endToEnd(headers: Headers): Headers {
  const named = new Set(listed(headers, "connection"));
  const kept = headers.filter(([written]) => {
    const name = written.toLowerCase();
    return !HOP_BY_HOP.has(name) && !named.has(name) && name !== "content-length";
  });
  const length = listed(headers, "transfer-encoding").length === 0 ? contentLength(headers) : undefined;
  return typeof length === "number" ? [...kept, ["Content-Length", String(length)]] : kept;
}

/** Whether its sender will use the connection for another message. */
export function keepsAlive({ headers, legacy }: RequestHead | ResponseHead): boolean {
  const options = [...listed(headers, "connection"), ...listed(headers, "proxy-connection")];
  return !options.includes("close") && (!legacy || options.includes("keep-alive"));
}

export function requestFraming(head: RequestHead): Framed {
  return TARGET.test(head.target) ? declaredFraming(head, 0) : { error: "a request with a malformed target" };
}

/** `method` is the request's. A tunnel counts as a body that ends with the connection. */
export function responseFraming(method: string, head: ResponseHead): Framed {
  if (opensTunnel(method, head.status)) return { framing: "close" };
  const framed = declaredFraming(head, "close");
  return "error" in framed || mayHaveBody(method, head.status) ? framed : { framing: 0 };
}

export function opensTunnel(method: string, status: number): boolean {
  return status === 101 || (method === "CONNECT" && status >= 200 && status < 300);
}

export function mayHaveBody(method: string, status: number): boolean {
  return method !== "HEAD" && status >= 200 && status !== 204 && status !== 304;
}

/** How to send a body that goes with end-to-end `headers`, and the headers that say so. */
export function frameBody(headers: Headers, legacyReader = false): { framing: Framing; headers: Headers } {
  const length = contentLength(headers);
  if (typeof length === "number") return { framing: length, headers };
  if (legacyReader) return { framing: "close", headers };
  return { framing: "chunked", headers: [...headers, ["Transfer-Encoding", "chunked"]] };
}

/** The parts must be well formed. */
export function encodeRequestHead({ method, target, headers }: RequestHead): Buffer {
  return encodeHead(`${method} ${target} HTTP/1.1`, headers);
}

/** The headers must be well formed. */
export function encodeResponseHead({ status, headers }: ResponseHead): Buffer {
  return encodeHead(`HTTP/1.1 ${status} ${process.getBuiltinModule("node:http").STATUS_CODES[status] ?? ""}`, headers);
}

function encodeHead(firstLine: string, headers: Headers): Buffer {
  return Buffer.from(
    `${firstLine}\r\n${headers.map(([name, value]) => `${name}: ${value}\r\n`).join("")}\r\n`,
    "latin1",
  );
}

function declaredFraming({ headers, legacy }: RequestHead | ResponseHead, otherwise: Framing): Framed {
  if (!areWellFormed(headers)) return { error: "a message with a malformed header" };
  const codings = listed(headers, "transfer-encoding");
  const length = contentLength(headers);
  if (length === "invalid") return { error: "a message with a malformed Content-Length" };
  if (codings.length === 0) return { framing: length ?? otherwise };
  if (length !== undefined) return { error: "a message with both Content-Length and Transfer-Encoding" };
  if (legacy || codings.join() !== "chunked") return { error: "a message with an unsupported Transfer-Encoding" };
  return { framing: "chunked" };
}

function contentLength(headers: Headers): number | "invalid" | undefined {
  const [first, ...others] = listed(headers, "content-length");
  if (first === undefined) return undefined;
  return /^\d{1,15}$/.test(first) && others.every((other) => other === first) ? Number(first) : "invalid";
}
