import { connect, type Socket } from "node:net";
import { text } from "node:stream/consumers";
import * as socks from "../protocol/socks5.js";
import { LOOPBACK, receive } from "./loopback.js";
import { SITE } from "./world.js";

const PATIENCE_MS = 10_000;

/** Gets `path` from the site as a SOCKS5 client of the gateway. */
export async function visitBySocks(gatewayPort: number, path: string): Promise<string> {
  const socket = open(LOOPBACK, gatewayPort);
  try {
    socket.write(socks.encodeGreeting([socks.Method.none]));
    await receive(socket, socks.parseChoice);
    socket.write(socks.encodeRequest(socks.Command.connect, { host: SITE.name, port: SITE.port }));
    const code = await receive(socket, socks.parseReply);
    if (code !== socks.Reply.succeeded) throw new Error(socks.explainReply(code).text);
    return await get(socket, path);
  } finally {
    socket.destroy();
  }
}

/** Gets the site's page as a client that knows of no proxy. Only for the private namespace. */
export function visitUnaware(): Promise<string> {
  return get(open(SITE.address, SITE.port), "/");
}

function open(host: string, port: number): Socket {
  const socket = connect({ host, port, timeout: PATIENCE_MS });
  // Whoever reads next is told of an error.
  return socket.on("error", () => {}).on("timeout", () => socket.destroy(new Error("no answer")));
}

async function get(socket: Socket, path: string): Promise<string> {
  socket.write(`GET ${path} HTTP/1.1\r\nHost: ${SITE.name}\r\n\r\n`);
  const response = await text(socket);
  return response.slice(response.indexOf("\r\n\r\n")).trim();
}
