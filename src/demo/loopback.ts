import { once } from "node:events";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import type { Parsed } from "../protocol/parsed.js";

export const LOOPBACK = "127.0.0.1";
const PATIENCE_MS = 10_000;

/** Returns the port. The server does not keep the process alive. */
export async function listen(server: Server, port = 0): Promise<number> {
  await once(server.listen(port, LOOPBACK).unref(), "listening");
  return (server.address() as AddressInfo).port;
}

/** `wanted` if nothing has it, and otherwise any free port. */
export async function freePort(wanted: number): Promise<number> {
  const server = createServer();
  const port = await listen(server, wanted).catch(() => listen(server));
  await once(server.close(), "close");
  return port;
}

/** Holds `converse` with each client, and hangs up on one that fails or falls silent. */
export function serveEach(converse: (client: Socket) => Promise<void>): Promise<number> {
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    const hangUp = () => client.destroy();
    converse(client.on("error", hangUp).setTimeout(PATIENCE_MS, hangUp)).catch(hangUp);
  });
  return listen(server);
}

/** Reads one message, whose size `parse` bounds, and leaves what follows it. */
export async function receive<T>(socket: Socket, parse: (bytes: Buffer) => Parsed<T>): Promise<T> {
  let bytes = Buffer.alloc(0);
  for await (const chunk of socket.iterator({ destroyOnReturn: false })) {
    bytes = Buffer.concat([bytes, chunk]);
    const parsed = parse(bytes);
    if ("error" in parsed) throw new Error(parsed.error);
    if ("value" in parsed) {
      socket.unshift(bytes.subarray(parsed.used));
      return parsed.value;
    }
  }
  throw new Error("the connection was closed");
}
