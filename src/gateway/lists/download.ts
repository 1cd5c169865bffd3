// One GET, with its redirects. No message holds more of a URL than its host, since the rest can be secret.
import { STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import { unescape as percentDecode } from "node:querystring";
import { connect as connectTls } from "node:tls";
import { Client, type Dispatcher } from "undici";
import type { Validators } from "../../config/list-cache.js";
import { parseDestination } from "../../net/address.js";
import { toDuplex } from "../../net/duplex.js";
import { Failure, messageOf } from "../../net/failure.js";
import type { Scope } from "../../net/scope.js";
import { serverIdentity } from "../../net/tls.js";
import { VERSION } from "../../observe/version.js";
import { hostTrust } from "../../upstream/tls-dialer.js";
import { Body, TooLarge } from "./body.js";
import type { WayOut } from "./way-out.js";

const MOST_REDIRECTS = 5;
const REDIRECTS = [301, 302, 303, 307, 308];
const SILENCE_MS = 30_000;
const VALIDATOR = /^[ -~]{1,256}$/;
const DONE = new Failure("local", "cancelled", "the request is over");

export interface Order {
  readonly url: URL;
  /** Of the copy in hand. */
  readonly validators: Validators | undefined;
  readonly mostMiB: number;
  readonly way: Pick<WayOut, "open">;
}

export interface Download {
  readonly body: Body;
  readonly validators: Validators;
}

/** The body lasts until `scope` is aborted. Rejects with an error whose message is for the user. */
export async function download(order: Order, scope: Scope): Promise<Download | "unchanged"> {
  let { url } = order;
  for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
    const hop = scope.child();
    try {
      const response = await get(url, order, hop);
      if (!REDIRECTS.includes(response.statusCode)) return await hop.within(receive(response, order, scope));
      url = redirected(url, response.headers.location);
    } finally {
      hop.abort(DONE);
    }
  }
  throw new Error(`it is redirected more than ${MOST_REDIRECTS} times; write the URL of the list itself`);
}

async function get(url: URL, order: Order, scope: Scope): Promise<Dispatcher.ResponseData> {
  const isSecure = url.protocol === "https:";
  const destination = parseDestination(url.host, isSecure ? 443 : 80);
  if (!destination) throw new Error("it leads to a host or port that is not valid; check the URL");
  const tunnel = toDuplex(await order.way.open(destination, url.hostname === order.url.hostname, scope));
  tunnel.on("error", () => {});
  scope.onAbort(() => tunnel.destroy());
  const socket = isSecure
    ? connectTls({ socket: tunnel, secureContext: hostTrust(), ...serverIdentity(destination.host) })
    : (tunnel as Socket);
  socket.on("error", () => {});
  const client = new Client(url.origin, {
    connect: (_options, done) => queueMicrotask(() => done(null, socket)),
    headersTimeout: SILENCE_MS,
    bodyTimeout: SILENCE_MS,
  });
  scope.onAbort(() => void client.destroy());
  try {
    const request = { method: "GET", path: url.pathname + url.search, headers: headersFor(url, order) };
    const response = await scope.within(client.request(request));
    response.body.on("error", () => {});
    return response;
  } catch (error) {
    const message = messageOf(error).trim();
    const tlsReason = /:SSL routines:[^:]*:([^:]+)/.exec(message)?.[1];
    if (tlsReason) throw new Error(`TLS with ${url.host} failed: ${tlsReason}; check the URL's scheme and port`);
    if (!/certificate/i.test(message)) throw new Error(`${url.host} gave no answer: ${message}`);
    const fix = "check the URL and this host's clock, or add the authority to this host's or to SSL_CERT_FILE";
    throw new Error(`the certificate of ${url.host} is not trusted: ${message}; ${fix}`);
  }
}

function headersFor(url: URL, { url: named, validators }: Order): Record<string, string> {
  const headers: Record<string, string> = { "user-agent": `turnout/${VERSION}`, "accept-encoding": "gzip" };
  if (validators?.etag) headers["if-none-match"] = validators.etag;
  if (validators?.lastModified) headers["if-modified-since"] = validators.lastModified;
  if (url.origin === named.origin && (named.username || named.password)) {
    headers.authorization = `Basic ${Buffer.from(percentDecode(`${named.username}:${named.password}`)).toString("base64")}`;
  }
  return headers;
}

function redirected(from: URL, location: string | string[] | undefined): URL {
  const to = typeof location === "string" && URL.canParse(location, from.href) ? new URL(location, from) : undefined;
  if (to?.protocol === "https:" || to?.protocol === from.protocol) return to;
  const where = to?.protocol === "http:" ? "from https to http, where anyone could change it" : "to no web address";
  throw new Error(`it is redirected ${where}; write the URL of the list itself`);
}

async function receive(response: Dispatcher.ResponseData, order: Order, scope: Scope): Promise<Download | "unchanged"> {
  const { statusCode, headers } = response;
  const { validators, mostMiB } = order;
  if (statusCode === 304 && (validators?.etag || validators?.lastModified)) return "unchanged";
  if (statusCode !== 200) throw new Error(refusal(statusCode));
  if (Number(headers["content-length"]) > mostMiB * 2 ** 20) throw new TooLarge(mostMiB);
  const body = await Body.gather(response.body, mostMiB, scope).catch((error: unknown) => {
    throw error instanceof TooLarge ? error : new Error(`it was cut short: ${messageOf(error)}`);
  });
  const isFramed = headers["content-length"] !== undefined || /chunked$/i.test(String(headers["transfer-encoding"]));
  if (!isFramed && !body.isPacked) {
    throw new Error("the server does not say where it ends, so it may be cut short; have it send Content-Length");
  }
  const valid = (text: unknown) => (typeof text === "string" && VALIDATOR.test(text) ? text : undefined);
  return {
    body: await body.unpacked(),
    validators: { etag: valid(headers.etag), lastModified: valid(headers["last-modified"]) },
  };
}

function refusal(status: number): string {
  const answer = `the server answered ${status} ${STATUS_CODES[status] ?? ""}`.trim();
  if (status === 401) return `${answer}; check the user:password@ or the token in the URL`;
  if (status === 403 || status === 451) return `${answer}; check the URL, or try another way with "via TAG"`;
  if (status === 429) return `${answer}; if that lasts, ask less often with "every"`;
  return status >= 500 ? answer : `${answer}; check the URL`;
}
