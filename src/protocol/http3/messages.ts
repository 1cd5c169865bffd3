// The heads of HTTP/3 messages (RFC 9114, section 4). QPACK carries any bytes, so what passes here is checked to be safe
// to write into an HTTP/1.1 head as it is.
import type { Headers, ResponseHead } from "../http.js";
import type { HttpRequest } from "../http-exchange.js";
import { FIELD_VALUE, TOKEN } from "../http-message.js";
import { Code, Violation } from "./errors.js";

export type RequestHead = Omit<HttpRequest, "hasBody">;

const SCHEME = /^[a-z][a-z0-9+.-]*$/i;
const AUTHORITY = /^[\w.~%!$&'()*+,;=:[\]-]+$/;
const PATH = /^\/[\x21-\x7e\x80-\xff]*$/;
const STATUS = /^(?!101)[1-5]\d\d$/;
const LENGTH = /^\d{1,15}$/;
const OF_CONNECTION = new Set(["connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade"]);

export function malformed(what: string): Violation {
  return new Violation(Code.messageError, what, "stream");
}

export function requestFields({ method, protocol, scheme, authority, path, headers }: RequestHead): Headers {
  const target: Headers =
    path === undefined
      ? []
      : [
          [":scheme", scheme ?? "http"],
          [":path", path],
        ];
  const extension: Headers = protocol === undefined ? [] : [[":protocol", protocol]];
  return [[":method", method], ...extension, [":authority", authority], ...target, ...sendable(headers)];
}

export function responseFields({ status, headers }: ResponseHead): Headers {
  return [[":status", String(status)], ...sendable(headers)];
}

/** Leaves out what would make the peer reject the whole message. */
function sendable(headers: Headers): Headers {
  return headers
    .map(([name, value]) => [name.toLowerCase(), value] as const)
    .filter(
      ([name, value]) => TOKEN.test(name) && FIELD_VALUE.test(value) && !OF_CONNECTION.has(name) && name !== "te",
    );
}

export function readRequest(fields: Headers): RequestHead | Violation {
  const parts = split(fields, [":method", ":protocol", ":scheme", ":authority", ":path"]);
  if (parts instanceof Violation) return parts;
  const { ":method": method = "", ":protocol": protocol, ":scheme": scheme, ":path": path } = parts.pseudo;
  const hosts = parts.headers.filter(([name]) => name === "host").map(([, value]) => value);
  const headers = parts.headers.filter(([name]) => name !== "host");
  const authority = parts.pseudo[":authority"] ?? hosts[0] ?? "";
  if (!TOKEN.test(method)) return malformed("a request without a valid method");
  if (!AUTHORITY.test(authority) || hosts.some((host) => host.toLowerCase() !== authority.toLowerCase())) {
    return malformed("a request without one valid authority");
  }
  if (protocol !== undefined && (method !== "CONNECT" || !TOKEN.test(protocol))) {
    return malformed("a protocol that is invalid, or not in a CONNECT");
  }
  if (method === "CONNECT" && protocol === undefined) {
    return (scheme ?? path) === undefined
      ? { method, authority, headers }
      : malformed("a CONNECT with a scheme or path");
  }
  if (!SCHEME.test(scheme ?? "") || !(PATH.test(path ?? "") || (path === "*" && method === "OPTIONS"))) {
    return malformed("a request without a valid scheme and path");
  }
  return { method, authority, scheme, path, headers, ...(protocol && { protocol }) };
}

export function readResponse(fields: Headers): ResponseHead | Violation {
  const parts = split(fields, [":status"]);
  if (parts instanceof Violation) return parts;
  const { ":status": status = "" } = parts.pseudo;
  return STATUS.test(status) ? { status: Number(status), headers: parts.headers } : malformed("an invalid status");
}

function split(
  fields: Headers,
  allowed: readonly string[],
): { pseudo: Record<string, string>; headers: Headers } | Violation {
  const pseudo: Record<string, string> = {};
  const headers: Array<Headers[number]> = [];
  const cookies: string[] = [];
  let length: string | undefined;
  let isPastPseudo = false;
  for (const [name, value] of fields) {
    if (!FIELD_VALUE.test(value)) return malformed("a header with a control character");
    if (!isPastPseudo && allowed.includes(name) && !(name in pseudo)) {
      pseudo[name] = value;
      continue;
    }
    isPastPseudo = true;
    if (!TOKEN.test(name) || name !== name.toLowerCase())
      return malformed("a header with an invalid name, or out of place");
    if (OF_CONNECTION.has(name) || (name === "te" && value.toLowerCase() !== "trailers")) {
      return malformed("a header that only HTTP/1.1 has");
    }
    if (name === "content-length") {
      if (!LENGTH.test(value) || (length ?? value) !== value) return malformed("an invalid Content-Length");
      if (length === undefined) headers.push([name, value]);
      length = value;
    } else if (name === "cookie") cookies.push(value);
    else if (name !== "te") headers.push([name, value]);
  }
  if (cookies.length > 0) headers.push(["cookie", cookies.join("; ")]);
  return { pseudo, headers };
}
