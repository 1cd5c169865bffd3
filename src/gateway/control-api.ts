// What the control socket answers. Whoever gets this far is root or the gateway's own user.
import type { Server } from "node:http";
import { bareApp } from "../observe/http-app.js";
import { lazyServer } from "../observe/http-server.js";
import { addApi, noSuchRoute } from "./api/routes.js";
import type { Controlled } from "./controlled.js";
import { addDoctorRoute } from "./doctor/route.js";

/** The answer of `/api/v1/gateway`. */
export type { Identity } from "../dashboard/api.js";

/** It does not listen: connections are handed to it. */
export function apiServer(controlled: Controlled, report: (error: unknown) => void): Server {
  return lazyServer(async () => {
    const app = bareApp();
    app.setNotFoundHandler(noSuchRoute);
    addApi(app, controlled, "socket");
    addDoctorRoute(app, controlled.gateway);
    await app.ready();
    return app;
  }, report);
}
