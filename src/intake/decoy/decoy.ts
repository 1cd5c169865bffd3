// An ordinary web site, for whoever has not logged in.
import { Failure } from "../../net/failure.js";
import { Scope } from "../../net/scope.js";
import type { IncomingRequest } from "../../protocol/http-exchange.js";
import type { Dialer } from "../../upstream/upstream.js";
import { isForwardable } from "../http/forward.js";
import { sendPage } from "../http/replies.js";
import type { Decoy } from "../listener.js";
import { serveFile } from "./folder.js";
import { serveMirrored } from "./mirror.js";

/** Each takes a descriptor. */
const MOST_AT_ONCE = 128;
const LONGEST_MS = 60_000;
const TOO_LONG = new Failure("local", "timeout", "it took too long");

/** `site` is the origin of a web site, or the path of a folder. */
export function createDecoy(site: URL | string, dialer: Dialer): Decoy {
  let running = 0;
  return async (request: IncomingRequest) => {
    if (!isForwardable(request)) return sendPage(request, 400);
    if (running >= MOST_AT_ONCE) return sendPage(request, 503);
    const scope = new Scope();
    scope.onAbort(() => request.stream.reset());
    const limit = setTimeout(() => scope.abort(TOO_LONG), LONGEST_MS).unref();
    running++;
    const served = typeof site === "string" ? serveFile(request, site) : serveMirrored(request, site, dialer, scope);
    await served.catch(() => request.stream.reset());
    running--;
    clearTimeout(limit);
  };
}
