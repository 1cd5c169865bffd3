// Notices a wireguard-go that lives but does nothing. It is asked for its state, which takes its main locks.
import { connect, type Socket } from "node:net";

const BEAT_MS = 2000;
/** Counted rather than timed, so that a stall of the whole host is not held against it. */
const MOST_MISSED_BEATS = 3;
const LONGEST_ANSWER = 8 << 20;

export class Pulse {
  private readonly path: string;
  private readonly timer: NodeJS.Timeout;
  private socket: Socket | undefined = undefined;
  private missed: number | undefined = undefined;
  private state = "";

  /** `path` is its control socket. */
  constructor(path: string, onFrozen: () => void) {
    this.path = path;
    this.timer = setInterval(() => {
      if (this.missed === undefined) this.ask();
      else if (++this.missed === MOST_MISSED_BEATS) onFrozen();
    }, BEAT_MS).unref();
    this.ask();
  }

  /** Where each peer last called from, by public key. */
  get callers(): Map<string, string> {
    const peers = this.state.split("public_key=").slice(1);
    return new Map(
      peers.flatMap((text) => {
        const endpoint = /^endpoint=(.+)/m.exec(text)?.[1];
        return endpoint ? [[Buffer.from(text.slice(0, 64), "hex").toString("base64"), endpoint] as const] : [];
      }),
    );
  }

  close(): void {
    clearInterval(this.timer);
    this.socket?.destroy();
  }

  private ask(): void {
    this.missed = 0;
    this.socket ??= this.open();
    this.socket.write("get=1\n\n");
  }

  private open(): Socket {
    let answer = "";
    const socket = connect(this.path).setEncoding("latin1").unref();
    socket.on("data", (text: string) => {
      this.missed = undefined;
      answer = (answer + text).slice(-LONGEST_ANSWER);
      if (answer.endsWith("\n\n")) [this.state, answer] = [answer, ""];
    });
    // Having no descriptor to ask with says nothing about the engine.
    socket.on("error", () => {});
    return socket.on("close", () => {
      this.socket = this.missed = undefined;
    });
  }
}
