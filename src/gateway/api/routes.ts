// The JSON API and the health checks, as both the control socket and --stats-bind serve them. See docs/api.md.
import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { listenPorts } from "../../config/listeners.js";
import { QUESTION } from "../../config/question.js";
import { SettingsError } from "../../config/settings-error.js";
import type { Changes, Done, EventList, Identity } from "../../dashboard/api.js";
import { messageOf } from "../../net/failure.js";
import { events } from "../../observe/events.js";
import { log } from "../../observe/log.js";
import { VERSION } from "../../observe/version.js";
import type { Controlled } from "../controlled.js";
import { explain } from "../explain.js";
import * as changes from "./changes.js";
import { Flows } from "./flows.js";
import { Guard, requireSameOrigin } from "./guard.js";
import { LISTING, readBody, readQuery, type Shape, SINCE } from "./input.js";
import { overview, probes, whyNotReady } from "./overview.js";
import { Refusal } from "./refusal.js";
import { Token } from "./token.js";

const PREFIX = "/api/v1";
/** Every other route needs trust. */
const OPEN_TO_ALL = new Set([`${PREFIX}/overview`, `${PREFIX}/probes`]);
const LONGEST_BODY = 4096;
const HEADERS = {
  "cache-control": "no-store",
  "content-security-policy": "default-src 'none'; frame-ancestors 'none'",
  "cross-origin-resource-policy": "same-origin",
  "x-content-type-options": "nosniff",
  "x-frame-options": "DENY",
};

/** What both doors to one gateway share. */
const shared = new WeakMap<Controlled, { readonly token: Token; readonly flows: Flows }>();

/** `trust` says what earns it: having come by this `socket` at all, or the `token`. */
export function addApi(app: FastifyInstance, controlled: Controlled, trust: "socket" | "token"): void {
  const { token, flows } = shared.get(controlled) ?? {
    token: new Token(controlled),
    flows: new Flows(controlled.gateway),
  };
  shared.set(controlled, { token, flows });
  const guard = new Guard(token);
  const trusted = new WeakSet<FastifyRequest>();

  async function admit(request: FastifyRequest, reply: FastifyReply): Promise<void> {
    reply.headers(HEADERS);
    requireSameOrigin(request.headers);
    if (controlled.state === "starting") throw new Refusal(503, "the gateway is still starting");
    // Before any body is read.
    if (request.is404) throw new Refusal(404, `Turnout ${VERSION} has no such route`);
    const verdict = trust === "socket" ? "right" : await guard.judge(request.raw);
    if (verdict === "right") trusted.add(request);
    else if (!OPEN_TO_ALL.has(request.routeOptions.url ?? "")) {
      const problem =
        verdict === "wrong" ? "the token is wrong" : 'this needs the header "Authorization: Bearer TOKEN"';
      throw new Refusal(401, `${problem}; "turnout token" prints the token`);
    }
    if (request.method === "POST" && !/^application\/json\s*(;|$)/i.test(request.headers["content-type"] ?? "")) {
      throw new Refusal(415, 'a change needs the header "Content-Type: application/json" and a body, such as {}');
    }
  }

  app.get("/healthz", () => "ok\n");
  app.get("/readyz", (_, reply) => {
    const problem = whyNotReady(controlled);
    reply.code(problem ? 503 : 200).send(`${problem ?? "ok"}\n`);
  });
  app.register(
    async (api) => {
      api.addHook("onRequest", admit);
      api.setNotFoundHandler(noSuchRoute);
      api.setErrorHandler(answerError);
      api.get("/overview", (request) => overview(controlled, trusted.has(request)));
      if (trust === "socket") api.get("/token", () => token.reveal());
      addReadings(api, controlled, flows);
      addChanges(api, controlled);
    },
    { prefix: PREFIX },
  );
}

export function noSuchRoute(_: FastifyRequest, reply: FastifyReply): void {
  reply.code(404).send({ error: `Turnout ${VERSION} has no such route` });
}

function addReadings(api: FastifyInstance, { gateway, started }: Controlled, flows: Flows): void {
  const ports = listenPorts(started);
  api.get("/gateway", (): Identity => ({ version: VERSION, pid: process.pid, host: String(started.host), ports }));
  api.get("/probes", () => probes(gateway));
  api.get("/connections", ({ query }) => flows.list(readQuery(LISTING, query)));
  api.get("/busiest", () => flows.busiest());
  api.get("/events", ({ query }): EventList => ({ events: events.after(readQuery(SINCE, query).after) }));
  api.get("/explain", ({ query }) => {
    const question = readQuery(QUESTION, query);
    return explain(gateway.router, gateway.scheduler, { ...question, listenPort: question.listenPort ?? ports[0] });
  });
}

function addChanges(api: FastifyInstance, controlled: Controlled): void {
  function add<Name extends keyof Changes>(
    name: Name,
    shape: Shape<Changes[Name]>,
    change: (controlled: Controlled, body: Changes[Name], reply: FastifyReply) => Done | Promise<Done>,
  ): void {
    api.post(`/${name}`, { bodyLimit: LONGEST_BODY }, async ({ body }, reply) =>
      change(controlled, readBody(shape, body), reply),
    );
  }
  add("probe", { tag: ["string", "undefined"] }, changes.probe);
  add("drain", { tag: ["string"], drained: ["boolean"] }, changes.drain);
  add("pin", { tag: ["string", "null"] }, changes.pin);
  add("close", { id: ["number"] }, changes.close);
  add("reload", {}, changes.reload);
  add("stop", {}, (_controlled, _body, { raw }) => {
    if (raw.closed) controlled.stop();
    else raw.once("close", () => controlled.stop());
    return changes.announceStop(controlled);
  });
}

function answerError(error: unknown, request: FastifyRequest, reply: FastifyReply): void {
  const status = statusOf(error);
  if (status === 500) log.limited("error", "api", `API: ${request.routeOptions.url} failed: ${messageOf(error)}`);
  if (status === 401) reply.header("www-authenticate", 'Bearer realm="turnout"');
  reply.code(status).send({ error: status === 500 ? "it failed; the log says why" : messageOf(error) });
}

function statusOf(error: unknown): number {
  if (error instanceof Refusal) return error.status;
  if (error instanceof SettingsError) return 400;
  // Fastify's own, about a body that it cannot parse.
  const { statusCode = 500 } = error as { statusCode?: number };
  return statusCode >= 400 && statusCode < 500 ? statusCode : 500;
}
