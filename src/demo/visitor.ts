import { connect, type Socket } from "node:net";
import { text } from "node:stream/consumers";
import * as socks from "../protocol/socks5.js";
import { LOOPBACK, receive } from "./loopback.js";
import { OTHER_SITES, SITE } from "./world.js";

const PATIENCE_MS = 10_000;
const VISIT_EVERY_MS = 500;
const CLIENTS = ["127.0.0.21", "127.0.0.22", "127.0.0.23", "127.0.0.24"];

/** Keeps a few clients busy with downloads and streams, so that the dashboard has something to show. */
export function keepVisiting(gatewayPort: number): void {
  const sites = [SITE.name, ...OTHER_SITES];
  let turn = 0;
  setInterval(() => {
    const [site, from] = [sites[turn % sites.length], CLIENTS[Math.floor(Math.random() * CLIENTS.length)]];
    // The statistics count whatever fails.
    visitBySocks(gatewayPort, ++turn % 5 === 3 ? "/stream" : "/download", site, from).catch(() => {});
  }, VISIT_EVERY_MS).unref();
}

/** Gets `path` from a site as a SOCKS5 client of the gateway. */
export async function visitBySocks(
  gatewayPort: number,
  path: string,
  site = SITE.name,
  from = LOOPBACK,
): Promise<string> {
  const socket = open(LOOPBACK, gatewayPort, from);
  try {
    socket.write(socks.encodeGreeting([socks.Method.none]));
    await receive(socket, socks.parseChoice);
    socket.write(socks.encodeRequest(socks.Command.connect, { host: site, port: SITE.port }));
    const code = await receive(socket, socks.parseReply);
    if (code !== socks.Reply.succeeded) throw new Error(socks.explainReply(code).text);
    return await get(socket, site, path);
  } finally {
    socket.destroy();
  }
}

/** Gets the site's page as a client that knows of no proxy. Only for the private namespace. */
export function visitUnaware(): Promise<string> {
  return get(open(SITE.address, SITE.port), SITE.name, "/");
}

function open(host: string, port: number, localAddress?: string): Socket {
  const socket = connect({ host, port, localAddress, timeout: PATIENCE_MS });
  // Whoever reads next is told of an error.
  return socket.on("error", () => {}).on("timeout", () => socket.destroy(new Error("no answer")));
}

async function get(socket: Socket, site: string, path: string): Promise<string> {
  socket.write(`GET ${path} HTTP/1.1\r\nHost: ${site}\r\n\r\n`);
  const response = await text(socket);
  return response.slice(response.indexOf("\r\n\r\n")).trim();
}
