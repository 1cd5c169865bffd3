import type { FastifyInstance } from "fastify";
import { messageOf } from "../net/failure.js";
import { bareApp } from "./http-app.js";
import { log } from "./log.js";
import { addStatusRoutes } from "./routes.js";
import type { Throughput } from "./throughput.js";
import type { StatsSource } from "./view.js";

const HEADERS = {
  "cache-control": "no-store",
  "content-security-policy": "default-src 'none'; style-src 'unsafe-inline'",
  "x-content-type-options": "nosniff",
};

/** Adds the routes under /api/, which guard themselves, and the health checks. */
export type AddApi = (app: FastifyInstance) => Promise<void>;

export async function createApp(
  source: StatsSource,
  throughput: Throughput,
  addApi?: AddApi,
): Promise<FastifyInstance> {
  const app = bareApp();
  app.addHook("onRequest", (request, reply, proceed) => {
    reply.headers(HEADERS);
    const isApi = addApi && request.url.startsWith("/api/v1/");
    if (request.method === "GET" || request.method === "HEAD" || isApi) proceed();
    else reply.code(405).headers({ allow: "GET, HEAD", connection: "close" }).send("Only GET is allowed.\n");
  });
  app.setNotFoundHandler((_, reply) => {
    reply.code(404).send("No such page. Try /, /plain, /status, /metrics or /version.\n");
  });
  app.setErrorHandler((error, request, reply) => {
    log.limited("error", "statistics route", `Statistics: ${request.routeOptions.url} failed: ${messageOf(error)}`);
    reply.code(500).type("text/plain; charset=utf-8").send("The page failed. The log says why.\n");
  });
  addStatusRoutes(app, source, throughput);
  await addApi?.(app);
  await app.ready();
  return app;
}
