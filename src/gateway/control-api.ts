// What the control socket answers. Whoever gets this far is root or the gateway's own user.
import type { Server } from "node:http";
import type { FastifyInstance } from "fastify";
import { listenPorts } from "../config/listeners.js";
import { type Given, readTable, type Table, type ValuesOf } from "../config/option.js";
import type { Settings } from "../config/options.js";
import { QUESTION } from "../config/question.js";
import { SettingsError } from "../config/settings-error.js";
import { Warnings } from "../config/warnings.js";
import { messageOf } from "../net/failure.js";
import { bareApp } from "../observe/http-app.js";
import { lazyServer } from "../observe/http-server.js";
import { VERSION } from "../observe/version.js";
import { explain } from "./explain.js";
import type { Gateway } from "./gateway.js";

/** What the routes may use of the running service. */
export interface Controlled {
  readonly gateway: Gateway;
  /** The settings that it started with, of which some outlast a reload. */
  readonly started: Settings;
}

/** The answer of `/api/v1/gateway`. */
export interface Identity {
  readonly version: string;
  readonly pid: number;
  readonly host: string;
  readonly ports: readonly number[];
}

/** It does not listen: connections are handed to it. */
export function apiServer(controlled: Controlled, report: (error: unknown) => void): Server {
  return lazyServer(async () => {
    const app = bareApp();
    app.setNotFoundHandler((_, reply) => reply.code(404).send({ error: `Turnout ${VERSION} has no such route` }));
    app.setErrorHandler((error, _, reply) => {
      if (!(error instanceof SettingsError)) report(error);
      reply.code(error instanceof SettingsError ? 400 : 500).send({ error: messageOf(error) });
    });
    addApiRoutes(app, controlled);
    await app.ready();
    return app;
  }, report);
}

function addApiRoutes(app: FastifyInstance, { gateway, started }: Controlled): void {
  const ports = listenPorts(started);
  app.get("/api/v1/gateway", (): Identity => {
    return { version: VERSION, pid: process.pid, host: String(started.host), ports };
  });
  app.get("/api/v1/explain", ({ query }) => {
    const question = readQuery(QUESTION, query);
    const listenPort = question.listenPort ?? ports[0];
    return explain(gateway.router, gateway.scheduler, { ...question, listenPort });
  });
}

/** A route's parameters are its command's flags, and are checked alike. Throws a `SettingsError`. */
function readQuery<T extends Table>(table: T, query: unknown): ValuesOf<T> {
  const layer = new Map<string, Given[]>();
  for (const [place, texts] of Object.entries(query as Record<string, string | string[]>)) {
    if (!Object.values(table).some(({ flag }) => flag === place)) throw new SettingsError(`unknown parameter ${place}`);
    layer.set(
      place,
      [texts].flat().map((text) => ({ text, place, directory: "." })),
    );
  }
  return readTable(table, [layer], new Warnings());
}
