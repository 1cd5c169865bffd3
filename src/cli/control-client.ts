import { createRequire } from "node:module";
import { Socket } from "node:net";
import type { Client } from "undici";
import { SettingsError } from "../config/settings-error.js";
import type { Changes, Done } from "../dashboard/api.js";
import { messageOf } from "../net/failure.js";
import { connectUnix, peerProcess, peerUser } from "../net/host.js";

const PATIENCE_MS = 10_000;
const LONGEST_ANSWER = 16 * 1024 * 1024;
/** Longer than `top` pauses, and far shorter than the gateway lets a connection idle. */
const IDLE_MS = 4000;

/** Talks to one control socket, for as long as that belongs to the same user. Its idle connection holds up no exit. */
export class ControlClient {
  readonly owner: number;
  readonly ownerPid: number;
  private readonly name: string;
  private http: Client | undefined = undefined;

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
    this.http ??= this.open();
    const { http } = this;
    const limit = setTimeout(() => {
      if (this.http === http) this.http = undefined;
      void http.destroy(new Error(`it was silent for ${patienceMs / 1000} s`));
    }, patienceMs);
    try {
      const { status, text } = await exchange(http, path, change);
      const answer = parseJson(text);
      if (status === 200 && answer !== undefined) return answer as Answer;
      const refusal = (answer as { error?: string } | undefined)?.error;
      if (refusal && change) throw new SettingsError(refusal);
      throw new Error(refusal ?? `it answered with status ${status} and no result`);
    } catch (error) {
      if (error instanceof SettingsError) throw error;
      throw new SettingsError(`cannot ask the gateway: ${messageOf(error)}`);
    } finally {
      clearTimeout(limit);
    }
  }

  private open(): Client {
    const HttpClient = loadClient();
    // undici's parser is WebAssembly. Optimising that would double a command's work, and the exit would wait for it.
    process.getBuiltinModule("node:v8").setFlagsFromString("--no-wasm-dynamic-tiering --no-wasm-tier-up");
    return new HttpClient("http://turnout", {
      // Each question has its own limit, and --wait may be longer than undici's.
      headersTimeout: 0,
      bodyTimeout: 0,
      keepAliveMaxTimeout: IDLE_MS,
      // undici must be answered in a later turn.
      connect: (_options, done) =>
        void Promise.resolve()
          .then(() => this.connectToOwner())
          .then(
            (socket) => done(null, socket),
            (error) => done(error, null),
          ),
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

/** undici's index also loads fetch, WebSocket, caches and mocks, which would take most of a command's time. */
function loadClient(): typeof Client {
  const require = createRequire(import.meta.url);
  try {
    return require("undici/lib/dispatcher/client.js");
  } catch {
    // That path is no promise of undici's.
    return require("undici").Client;
  }
}

/** By `dispatch`, since it is the index that gives a client its `request`. */
function exchange(http: Client, path: string, body: string | undefined): Promise<{ status: number; text: string }> {
  const request = body ? { method: "POST", headers: { "content-type": "application/json" }, body } : { method: "GET" };
  const chunks: Buffer[] = [];
  let [status, size] = [0, 0];
  return new Promise((resolve, reject) => {
    http.dispatch(
      { ...request, path },
      {
        // undici tells this kind of handler from the older one by it.
        onRequestStart() {},
        onResponseStart(_, code) {
          status = code;
        },
        onResponseData(controller, chunk) {
          size += chunk.length;
          if (size > LONGEST_ANSWER) controller.abort(new Error("its answer is too long"));
          else chunks.push(chunk);
        },
        onResponseEnd: () => resolve({ status, text: Buffer.concat(chunks).toString() }),
        onResponseError: (_, error) => reject(error),
      },
    );
  });
}

/** Undefined if it is not JSON. */
function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
