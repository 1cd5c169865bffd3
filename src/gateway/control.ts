// The control socket, on which the command line finds a running gateway. Until somebody who may use it connects, it
// is one descriptor and this file; api/routes.ts has what can be asked.
import type { Server as HttpServer } from "node:http";
import type { Server, Socket } from "node:net";
import { SystemFailure } from "../net/errno.js";
import { messageOf } from "../net/failure.js";
import { bindUnix, peerUser } from "../net/host.js";
import { onDemand } from "../net/on-demand.js";
import { log } from "../observe/log.js";
import { controlName } from "./control-name.js";
import type { Controlled } from "./controlled.js";

const loadApi = onDemand<typeof import("./control-api.js")>(import.meta.url, "./control-api.js");

const MOST_CLIENTS = 64;
const FORBIDDEN = "HTTP/1.1 403 Forbidden\r\nconnection: close\r\ncontent-length: 0\r\n\r\n";

export class Control {
  private readonly controlled: Controlled;
  private readonly clients = new Set<Socket>();
  private listener: Server | undefined = undefined;
  private api: HttpServer | undefined = undefined;

  constructor(controlled: Controlled) {
    this.controlled = controlled;
  }

  /** Never throws: a gateway that cannot be asked about traffic can still carry it. */
  listen(port: number): void {
    try {
      const { createServer } = process.getBuiltinModule("node:net");
      this.listener = createServer({ pauseOnConnect: true }, (client) => this.accept(client));
      this.listener.maxConnections = MOST_CLIENTS;
      this.listener.on("error", report).listen({ fd: bindFreeName(port) });
    } catch (error) {
      log.warn(`cannot open the control socket, so "turnout explain" will not find this gateway: ${messageOf(error)}`);
    }
  }

  /** Gives up the name, for the next gateway to take. Clients stay connected. */
  stopListening(): void {
    this.listener?.close();
  }

  hangUp(): void {
    for (const client of this.clients) client.destroy();
  }

  private accept(client: Socket): void {
    this.clients.add(client);
    client.on("error", () => {}).on("close", () => this.clients.delete(client));
    try {
      // An abstract socket has no file whose mode could keep others out.
      const user = peerUser(client);
      if (user !== 0 && user !== process.geteuid?.()) {
        log.limited(
          "warn",
          "control user",
          `refused user ${user} on the control socket, which takes only root and this user`,
        );
        client.end(FORBIDDEN).destroySoon();
        return;
      }
      this.api ??= loadApi().apiServer(this.controlled, report);
      this.api.emit("connection", client);
      client.resume();
    } catch (error) {
      report(error);
      client.destroy();
    }
  }
}

/** Anyone can take a name, and a gateway on another address may have the same port. */
function bindFreeName(port: number): number {
  try {
    return bindUnix(controlName(port));
  } catch (error) {
    if (!(error instanceof SystemFailure) || error.code !== "EADDRINUSE") throw error;
    const name = controlName(port, Math.random().toString(36).slice(2));
    log.info(`another process has ${controlName(port)}, so the control socket is ${name}`);
    return bindUnix(name);
  }
}

function report(error: unknown): void {
  log.limited("warn", "control", `cannot answer on the control socket: ${messageOf(error)}`);
}
