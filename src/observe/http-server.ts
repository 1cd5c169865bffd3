import type { RequestListener, Server } from "node:http";
import { createRequire } from "node:module";
import type { Socket } from "node:net";
import type { FastifyInstance } from "fastify";

// Required rather than imported: an import reads every export, also those that Node would load only on demand.
const http: typeof import("node:http") = createRequire(import.meta.url)("node:http");

const MOST_CONNECTIONS = 64;
const LONGEST_HEAD = 16 * 1024;
const REQUEST_MS = 5000;
const IDLE_MS = 30_000;

/** Makes its app at the first request: fastify takes 10 MiB, and on many gateways nobody ever asks. */
export function lazyServer(createApp: () => Promise<FastifyInstance>, report: (error: unknown) => void): Server {
  let app: Promise<FastifyInstance> | undefined;
  return boundedServer(async (request, response) => {
    try {
      app ??= createApp();
      (await app).routing(request, response);
    } catch (error) {
      app = undefined;
      report(error);
      response.destroy();
    }
  });
}

/** A server on which clients can hold only so much, for only so long. */
function boundedServer(answer: RequestListener): Server {
  const limits = {
    maxHeaderSize: LONGEST_HEAD,
    headersTimeout: REQUEST_MS,
    requestTimeout: REQUEST_MS,
    connectionsCheckingInterval: REQUEST_MS / 2,
    keepAliveTimeout: IDLE_MS,
  };
  const server = http.createServer(limits, (request, response) => {
    // A response has no socket while it waits behind another: one packet of requests could queue thousands of pages.
    if (response.socket) answer(request, response);
    else response.writeHead(429, { connection: "close" }).end("Send one request at a time.\n");
  });
  const open = new Map<Socket, string | undefined>();
  server.on("connection", (socket: Socket) => {
    open.set(socket, socket.remoteAddress);
    socket.on("close", () => open.delete(socket));
    if (open.size <= MOST_CONNECTIONS) return;
    const loser = leastDeserving(open, socket);
    open.delete(loser);
    loser.destroy();
  });
  return server.setTimeout(IDLE_MS);
}

/** The oldest connection of whichever address has the most, so that one host cannot keep the others out. */
function leastDeserving(open: ReadonlyMap<Socket, string | undefined>, newcomer: Socket): Socket {
  const counts = new Map<string | undefined, number>();
  for (const address of open.values()) counts.set(address, (counts.get(address) ?? 0) + 1);
  const most = Math.max(...counts.values());
  if (most > 1 && counts.get(open.get(newcomer)) === most) return newcomer;
  return [...open].find(([, address]) => counts.get(address) === most)?.[0] ?? newcomer;
}
