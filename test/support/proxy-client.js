// Clients for Turnout's HTTP listeners, and an exit to point them at.
import { once } from "node:events";
import http2 from "node:http2";
import tls from "node:tls";
import { makeCertificate } from "./certificate.js";
import { freePort, local } from "./host.js";
import { defer } from "./owner.js";
import { startTurnout } from "./turnout.js";
import { inTime } from "./wait.js";
import { Wire } from "./wire.js";

export const basic = (login) => `Basic ${Buffer.from(login).toString("base64")}`;
export const EXIT_LOGIN = "nina:right-secret";

/** A request's head. `lines` are its header lines. */
export const head = (request, ...lines) => [`${request} HTTP/1.1`, ...lines, "", ""].join("\r\n");

/** The next response on `wire`. Its body is read if it has a length and `bodyless` is not set. */
export async function readResponse(wire, { bodyless = false } = {}) {
  const text = await wire.readUntil("\r\n\r\n");
  const length = bodyless ? 0 : Number(/^content-length: (\d+)/im.exec(text)?.[1] ?? 0);
  return { status: Number(text.slice(9, 12)), head: text, body: String(await wire.read(length)) };
}

/** Turnout with an `https://` listener only, going direct. `options` are those of `startTurnout`, and `login`. */
export async function startExit(owner, args = [], { login = `${EXIT_LOGIN}@`, ...options } = {}) {
  const { cert, key } = await makeCertificate(owner, "exit.test");
  const port = freePort();
  const flags = ["--listen", `https://${login}:${port}?cert=${cert}&key=${key}`, "--allow-direct", ...args];
  return Object.assign(await startTurnout(owner, flags, { port: null, ...options }), { port, cert, key });
}

async function secureSocket(owner, { host, port }, protocol, from) {
  const socket = await from.openSocket({ host, port });
  const secure = tls.connect({ socket, ALPNProtocols: [protocol], rejectUnauthorized: false });
  defer(owner, () => secure.destroy());
  await once(secure, "secureConnect");
  return secure.on("error", () => {});
}

export const connectHttps = async (owner, exit) => new Wire(await secureSocket(owner, exit, "http/1.1", local));

/** A session of Node's HTTP/2 client that has yet to read the server's settings. */
export async function openHttp2(owner, exit, from = local) {
  const socket = await secureSocket(owner, exit, "h2", from);
  return http2.connect("https://exit.test", { createConnection: () => socket }).on("error", () => {});
}

export async function connectHttp2(owner, exit, from = local) {
  const session = await openHttp2(owner, exit, from);
  await once(session, "remoteSettings");
  return session;
}

/** Sends a request. The result has `status`, `headers` and the stream as `wire`. */
export async function ask(session, fields, options) {
  const stream = session.request(fields, options);
  const wire = new Wire(Object.assign(stream, { setNoDelay() {} }));
  const [headers] = await inTime(once(stream, "response"), "a response");
  return { status: headers[":status"], headers, wire };
}

export const tunnel = (session, authority, login = EXIT_LOGIN) =>
  ask(session, {
    ":method": "CONNECT",
    ":authority": authority,
    ...(login && { "proxy-authorization": basic(login) }),
  });
