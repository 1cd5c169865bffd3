import type { RequestListener, Server } from "node:http";
import { createRequire } from "node:module";
import type { FastifyInstance } from "fastify";
import type { Endpoint } from "../net/address.js";
import { messageOf } from "../net/failure.js";
import { log } from "./log.js";
import { createApp } from "./stats-app.js";
import { listen } from "./stats-listen.js";
import { Throughput } from "./throughput.js";
import type { StatsSource } from "./view.js";

// Required rather than imported: an import reads every export, also those that Node would load only on demand.
const http: typeof import("node:http") = createRequire(import.meta.url)("node:http");

const MOST_CONNECTIONS = 64;
const LONGEST_HEAD = 16 * 1024;
const REQUEST_MS = 5000;
const IDLE_MS = 30_000;
const SAMPLE_MS = 1000;

export interface StatsServer {
  /** Ends its connections too, and removes its Unix socket. */
  close(): Promise<void>;
}

/** Serves statistics on an address, or on the Unix socket at a path. Rejects with cause and fix. */
export async function startStatsServer(bind: Endpoint | string, source: StatsSource): Promise<StatsServer> {
  const throughput = new Throughput();
  // Made at the first request: fastify takes 10 MiB, and on many gateways nobody ever looks.
  let app: Promise<FastifyInstance> | undefined;
  const server = boundedServer(async (request, response) => {
    try {
      app ??= createApp(source, throughput);
      (await app).routing(request, response);
    } catch (error) {
      app = undefined;
      report(error);
      response.destroy();
    }
  });
  await listen(server, bind);
  // Failing to accept, as when descriptors run out, would otherwise end the process.
  server.on("error", report);

  function sample(): void {
    const now = performance.now();
    for (const { counters } of source.upstreams()) throughput.sample(counters.traffic, now);
    throughput.sample(source.direct.traffic, now);
  }
  sample();
  const sampler = setInterval(sample, SAMPLE_MS).unref();

  return {
    close() {
      clearInterval(sampler);
      return new Promise((resolve) => server.close(() => resolve()).closeAllConnections());
    },
  };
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

function report(error: unknown): void {
  log.limited("warn", "statistics", `Cannot answer for statistics: ${messageOf(error)}`);
}
