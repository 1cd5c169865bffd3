import type { IncomingMessage } from "node:http";
import { Socket } from "node:net";
import { SettingsError } from "../config/settings-error.js";
import type { Changes, Done } from "../dashboard/api.js";
import { messageOf } from "../net/failure.js";
import { connectUnix, peerProcess, peerUser } from "../net/host.js";

const PATIENCE_MS = 10_000;
const LONGEST_ANSWER = 16 * 1024 * 1024;

/** Talks to one control socket, for as long as that belongs to the same user. */
export class ControlClient {
  readonly owner: number;
  readonly ownerPid: number;
  private readonly name: string;

  /** Sends nothing, so that the caller can first decide whether to trust `owner`. Throws if nothing listens. */
  constructor(name: string) {
    this.name = name;
    const socket = this.connect();
    this.owner = peerUser(socket);
    this.ownerPid = peerProcess(socket);
    socket.destroy();
  }

  /** The route's JSON. Rejects with a `SettingsError`. */
  get<Answer>(path: string, patienceMs = PATIENCE_MS): Promise<Answer> {
    return this.ask(path, undefined, patienceMs);
  }

  /** Rejects with a `SettingsError`, which for a change that the gateway refuses has only the gateway's words. */
  post<Name extends keyof Changes>(name: Name, change: Changes[Name], patienceMs = PATIENCE_MS): Promise<Done> {
    return this.ask(`/api/v1/${name}`, JSON.stringify(change), patienceMs);
  }

  private async ask<Answer>(path: string, change: string | undefined, patienceMs: number): Promise<Answer> {
    const signal = AbortSignal.timeout(patienceMs);
    try {
      const response = await this.send(path, change, signal);
      const answer = await readJson(response);
      if (response.statusCode === 200 && answer !== undefined) return answer as Answer;
      const refusal = (answer as { error?: string } | undefined)?.error;
      if (refusal && change) throw new SettingsError(refusal);
      throw new Error(refusal ?? `it answered with status ${response.statusCode} and no result`);
    } catch (error) {
      if (error instanceof SettingsError) throw error;
      const cause = signal.aborted ? `it was silent for ${patienceMs / 1000} s` : messageOf(error);
      throw new SettingsError(`cannot ask the gateway: ${cause}`);
    }
  }

  /** With Node's own client: loading undici would take most of a command's time. */
  private send(path: string, change: string | undefined, signal: AbortSignal): Promise<IncomingMessage> {
    const socket = this.connectToOwner();
    const { request } = process.getBuiltinModule("node:http");
    const options = change ? { method: "POST", headers: { "content-type": "application/json" } } : {};
    return new Promise((resolve, reject) => {
      request({ ...options, host: "turnout", path, signal, createConnection: () => socket }, resolve)
        .on("error", reject)
        .end(change);
    });
  }

  private connectToOwner(): Socket {
    const socket = this.connect();
    if (peerUser(socket) === this.owner) return socket;
    socket.destroy();
    throw new Error("another user has taken its control socket");
  }

  private connect(): Socket {
    return new Socket({ fd: connectUnix(this.name), readable: true, writable: true });
  }
}

/** Undefined if it is not JSON. */
async function readJson(response: IncomingMessage): Promise<unknown> {
  let text = "";
  for await (const chunk of response.setEncoding("utf8")) {
    text += chunk;
    if (text.length > LONGEST_ANSWER) throw new Error("its answer is too long");
  }
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
