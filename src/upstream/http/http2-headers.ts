import type { OutgoingHttpHeaders } from "node:http2";
import type { ResponseHead } from "../../protocol/http.js";
import type { HttpRequest } from "../../protocol/http-exchange.js";

/** Repeated headers are joined, because Node refuses to repeat many of them. */
export function headersOf({ method, protocol, authority, scheme, path, headers }: HttpRequest): OutgoingHttpHeaders {
  const joined = new Map<string, string>();
  for (const [written, value] of headers) {
    const name = written.toLowerCase();
    const earlier = joined.get(name);
    joined.set(name, earlier === undefined ? value : `${earlier}${name === "cookie" ? ";" : ","} ${value}`);
  }
  const target =
    path === undefined ? {} : { ...(protocol && { ":protocol": protocol }), ":scheme": scheme, ":path": path };
  return { ":method": method, ":authority": authority, ...target, ...Object.fromEntries(joined) };
}

/** `fields` has names and values in turn. */
export function headOf(fields: readonly string[]): ResponseHead {
  const headers: Array<[string, string]> = [];
  let status = 0;
  for (let at = 0; at < fields.length; at += 2) {
    const [name = "", value = ""] = [fields[at], fields[at + 1]];
    if (name === ":status") status = Number(value);
    else headers.push([name, value]);
  }
  return { status, headers };
}
