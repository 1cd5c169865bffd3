import type { IncomingHttpHeaders } from "node:http";
import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { PAGE_POLICY, readAsset } from "../dashboard/assets.js";
import { createMetrics, type Metrics } from "./metrics.js";
import { takeReport } from "./report.js";
import { statusHtml } from "./status-html.js";
import { statusJson } from "./status-json.js";
import { type StatusTable, statusTable } from "./status-table.js";
import { statusText } from "./status-text.js";
import type { Throughput } from "./throughput.js";
import { VERSION } from "./version.js";
import type { StatsSource } from "./view.js";

const TERMINAL_CLIENT = /^(curl|Wget|Lynx)\/|PowerShell\//;

/** moproxy's routes, and the dashboard's files. A string is sent as plain text unless its route names a type. */
export function addStatusRoutes(app: FastifyInstance, source: StatsSource, throughput: Throughput): void {
  const table = (): StatusTable => statusTable(takeReport(source, throughput));
  let metrics: Metrics | undefined;

  function home(request: FastifyRequest, reply: FastifyReply): string {
    reply.header("vary", "accept, user-agent");
    if (!wantsHtml(request.headers)) return statusText(table());
    reply.type("text/html; charset=utf-8").header("content-security-policy", PAGE_POLICY);
    return statusHtml(table());
  }

  app.get("/", home);
  app.get("/index.html", home);
  app.get<{ Params: { name: string } }>("/dashboard/:name", async ({ params }, reply) => {
    const asset = await readAsset(params.name);
    if (asset) reply.type(asset.type).send(asset.body);
    else reply.callNotFound();
    return reply;
  });
  app.get("/plain", () => statusText(table()));
  app.get("/version", () => VERSION);
  app.get("/status", () => statusJson(takeReport(source, throughput)));
  app.get("/metrics", (_, reply) => {
    metrics ??= createMetrics(source);
    reply.type(metrics.contentType);
    return metrics.metrics();
  });
}

function wantsHtml({ accept = "", "user-agent": agent = "" }: IncomingHttpHeaders): boolean {
  return !accept.startsWith("text/plain") && !TERMINAL_CLIENT.test(agent);
}
