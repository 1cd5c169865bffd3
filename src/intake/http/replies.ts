// The answers that the gateway gives by itself.
import { Failure, type Reason } from "../../net/failure.js";
import type { Headers } from "../../protocol/http.js";
import type { IncomingRequest } from "../../protocol/http-exchange.js";
import type { Visit } from "../listener.js";
import { FULL } from "../refusal.js";

/** The error types of RFC 9209. */
const ERROR_TYPES: Partial<Record<Reason, string>> = {
  refused: "connection_refused",
  "host-unreachable": "destination_unavailable",
  "network-unreachable": "destination_ip_unroutable",
  timeout: "connection_timeout",
  denied: "http_request_denied",
};

/** That an upstream denied a connection, say, does not mean that the client may not have it. */
export function statusFor(failure: Failure): number {
  const { fault, reason } = failure;
  if (reason === "timeout") return 504;
  if (failure === FULL || fault === "local" || fault === "upstream") return 503;
  return reason === "denied" ? 403 : 502;
}

/** Says what kind of failure it is, and nothing of the upstreams. */
export function proxyStatus(failure: Failure): Headers[number] {
  if (failure === FULL) return ["Proxy-Status", "turnout; error=connection_limit_reached"];
  const type = statusFor(failure) === 503 ? undefined : ERROR_TYPES[failure.reason];
  return ["Proxy-Status", `turnout; error=${type ?? "destination_unavailable"}`];
}

/** Answers a request for a tunnel that could not be opened. The stream stays the caller's. */
export function refuse(request: IncomingRequest, failure: Failure): Promise<unknown> {
  return request.respond(statusFor(failure), [proxyStatus(failure), ["Content-Length", "0"]]);
}

/** Answers a request that makes no sense here, and logs it. */
export function turnAway(request: IncomingRequest, visit: Visit, why: string, status = 400): Promise<void> {
  visit.answered(new Failure("client", "denied", why));
  return sendText(request, status, why);
}

export function sendText(request: IncomingRequest, status: number, text: string, headers: Headers = []): Promise<void> {
  return send(request, status, [...headers, ["Content-Type", "text/plain; charset=utf-8"]], `${text}\n`);
}

/** An error page such as any web server has, with nothing in it to tell which. */
export function sendPage(request: IncomingRequest, status: number, headers: Headers = []): Promise<void> {
  const title = `${status} ${process.getBuiltinModule("node:http").STATUS_CODES[status]}`;
  const page = `<html>\n<head><title>${title}</title></head>\n<body><h1>${title}</h1></body>\n</html>\n`;
  const allow: Headers = status === 405 ? [["Allow", "GET, HEAD"]] : [];
  return send(request, status, [...headers, ...allow, ["Content-Type", "text/html"]], page);
}

export function dateHeader(): Headers[number] {
  return ["Date", new Date().toUTCString()];
}

/** Releases the request's stream, and never rejects. */
async function send(request: IncomingRequest, status: number, headers: Headers, text: string): Promise<void> {
  const body = Buffer.from(text);
  try {
    await request.respond(status, [dateHeader(), ...headers, ["Content-Length", String(body.length)]]);
    if (request.method !== "HEAD") await request.stream.write(body);
    request.stream.close();
  } catch {
    request.stream.reset();
  }
}
