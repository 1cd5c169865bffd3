import { Socket } from "node:net";
import { SettingsError } from "../config/settings-error.js";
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
  async get<Answer>(path: string): Promise<Answer> {
    const { Client } = await import("undici");
    const client = new Client("http://turnout", {
      maxResponseSize: LONGEST_ANSWER,
      connect: (_options, done) => {
        this.connectToOwner().then(
          (socket) => done(null, socket),
          (error: Error) => done(error, null),
        );
      },
    });
    const signal = AbortSignal.timeout(PATIENCE_MS);
    try {
      const { statusCode, body } = await client.request({ method: "GET", path, signal });
      if (statusCode === 200) return (await body.json()) as Answer;
      const refusal = (await body.json().catch(() => undefined)) as { error?: string } | undefined;
      throw new Error(refusal?.error ?? `it answered with status ${statusCode}`);
    } catch (error) {
      const cause = signal.aborted ? `it was silent for ${PATIENCE_MS / 1000} s` : messageOf(error);
      throw new SettingsError(`cannot ask the gateway: ${cause}`);
    } finally {
      await client.destroy();
    }
  }

  private async connectToOwner(): Promise<Socket> {
    const socket = this.connect();
    if (peerUser(socket) === this.owner) return socket;
    socket.destroy();
    throw new Error("another user has taken its control socket");
  }

  private connect(): Socket {
    return new Socket({ fd: connectUnix(this.name), readable: true, writable: true });
  }
}
