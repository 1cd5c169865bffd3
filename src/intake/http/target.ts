import type { RequestHead } from "../../protocol/http.js";
import type { HttpRequest } from "../../protocol/http-exchange.js";

const ABSOLUTE = /^([a-z][a-z\d+.-]*):\/\/([^/?#]*)([^#]*)/i;

/**
 * What an HTTP/1.1 request is for (RFC 9112, section 3.2), or undefined if that is unclear. A path alone is a request
 * to the listener itself, and gets `ownScheme`.
 */
export function targetOf(
  { method, target, headers }: RequestHead,
  ownScheme: string | undefined,
): Pick<HttpRequest, "scheme" | "authority" | "path"> | undefined {
  const hosts = headers.filter(([name]) => name.toLowerCase() === "host");
  if (hosts.length > 1) return undefined;
  if (method === "CONNECT") return { authority: target };
  if (target.startsWith("/") || target === "*")
    return { scheme: ownScheme, authority: hosts[0]?.[1] ?? "", path: target };
  // The URL alone says where it goes, whatever the Host header has.
  const [, scheme, authority = "", rest = ""] = ABSOLUTE.exec(target) ?? [];
  if (scheme === undefined) return undefined;
  const path = rest === "" && method === "OPTIONS" ? "*" : rest.replace(/^\/?/, "/");
  return { scheme: scheme.toLowerCase(), authority, path };
}
