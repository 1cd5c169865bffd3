import type { RequestListener, Server } from "node:http";
import { createRequire } from "node:module";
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
  server.maxConnections = MOST_CONNECTIONS;
  return server.setTimeout(IDLE_MS);
}
