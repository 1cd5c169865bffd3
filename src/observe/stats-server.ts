import { createRequire } from "node:module";
import type { FastifyInstance } from "fastify";
import type { Endpoint } from "../net/address.js";
import { messageOf } from "../net/failure.js";
import { log } from "./log.js";
import { addStatusRoutes } from "./routes.js";
import { listen } from "./stats-listen.js";
import { Throughput } from "./throughput.js";
import type { StatsSource } from "./view.js";

const fastify: typeof import("fastify").fastify = createRequire(import.meta.url)("fastify");

const MOST_CONNECTIONS = 64;
const LONGEST_HEAD = 16 * 1024;
const REQUEST_MS = 5000;
const IDLE_MS = 30_000;
const SAMPLE_MS = 1000;

const HEADERS = {
  "cache-control": "no-store",
  "content-security-policy": "default-src 'none'; style-src 'unsafe-inline'",
  "x-content-type-options": "nosniff",
};

export interface StatsServer {
  /** Ends its connections too, and removes its Unix socket. */
  close(): Promise<void>;
}

/** Serves statistics on an address, or on the Unix socket at a path. Rejects with cause and fix. */
export async function startStatsServer(bind: Endpoint | string, source: StatsSource): Promise<StatsServer> {
  const throughput = new Throughput();
  const app = createApp();
  addStatusRoutes(app, source, throughput);
  await listen(app, bind);
  // Failing to accept, as when descriptors run out, would otherwise end the process.
  app.server.on("error", (error) => log.limited("warn", "statistics", `Statistics: ${error.message}`));

  function sample(): void {
    const now = performance.now();
    for (const { counters } of source.upstreams()) throughput.sample(counters.traffic, now);
    throughput.sample(source.direct.traffic, now);
  }
  sample();
  const sampler = setInterval(sample, SAMPLE_MS).unref();

  return {
    async close() {
      clearInterval(sampler);
      await app.close();
    },
  };
}

/** A server with no routes yet, on which a client can hold only so much, for only so long. */
function createApp(): FastifyInstance {
  const app = fastify({
    http: { maxHeaderSize: LONGEST_HEAD, headersTimeout: REQUEST_MS, connectionsCheckingInterval: REQUEST_MS / 2 },
    requestTimeout: REQUEST_MS,
    connectionTimeout: IDLE_MS,
    keepAliveTimeout: IDLE_MS,
    forceCloseConnections: true,
  });
  app.server.maxConnections = MOST_CONNECTIONS;

  app.addHook("onRequest", (request, reply, proceed) => {
    reply.headers(HEADERS);
    // A reply has no socket while it waits behind another: one packet of requests could queue thousands of pages.
    if (!reply.raw.socket) reply.code(429).header("connection", "close").send("Send one request at a time.\n");
    else if (request.method === "GET" || request.method === "HEAD") proceed();
    else reply.code(405).headers({ allow: "GET, HEAD", connection: "close" }).send("Only GET is allowed.\n");
  });
  app.setNotFoundHandler((_, reply) => {
    reply.code(404).send("No such page. Try /, /plain, /status, /metrics or /version.\n");
  });
  app.setErrorHandler((error, request, reply) => {
    log.limited("error", "statistics route", `Statistics: ${request.routeOptions.url} failed: ${messageOf(error)}`);
    reply.code(500).type("text/plain; charset=utf-8").send("The page failed. The log says why.\n");
  });
  return app;
}
