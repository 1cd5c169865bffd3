import { Failure } from "../../net/failure.js";
import { PolledReader, type Waiter } from "../../net/polled-reader.js";
import { CLOSED, type Stream } from "../../net/stream.js";
import { keepable } from "../../protocol/read.js";
import type { MuxFrame } from "../../protocol/runnel/mux-frames.js";
import { unreached } from "./refusals.js";

const MOST_HELD = 2 << 20;
/** Beyond this in all streams together, each may hold only `LEAST_HELD`. */
const MOST_HELD_IN_ALL = 32 << 20;
const LEAST_HELD = 64 << 10;
/** What a chunk costs in the queue besides its bytes. */
const OVERHEAD = 256;
const CHUNKS_A_READ = 16;
const ENDED = new Failure("destination", "closed", "it takes no more");

let heldInAll = 0;

/** A stream's connection, as the stream sees it. */
export interface Channel {
  readonly longestData: number;
  send(payload: Buffer): Promise<unknown>;
  /** The stream no longer needs the connection to wait for its reader. */
  drained(): void;
  /** Called once, when no more frames are wanted. */
  leave(): void;
}

/** One flow on a multiplexed connection. */
export class MuxStream extends PolledReader implements Stream {
  onBroken: (() => void) | undefined = undefined;
  /** The server has sent something for it. */
  isAnswered = false;
  private readonly channel: Channel;
  private queue: Buffer[] = [];
  private held = 0;
  /** `ENDED` after the server's close. Either way it comes after what is queued. */
  private ending: Failure | undefined = undefined;
  private opener: Waiter<undefined> | undefined = undefined;
  private writer: Waiter<undefined> | undefined = undefined;

  constructor(channel: Channel) {
    super();
    this.channel = channel;
  }

  get isFull(): boolean {
    return this.held > this.limit;
  }

  /** Waits for the server's verdict, in a mode that gives one. */
  accepted(): Promise<undefined> {
    return new Promise((resolve, reject) => {
      this.opener = { resolve, reject };
      if (this.ending) reject(this.ending);
      else if (this.isAnswered) resolve(undefined);
    });
  }

  take({ kind, payload }: MuxFrame): void {
    this.isAnswered = true;
    if (kind === "opened") this.opener?.resolve(undefined);
    else if (kind === "refused") this.stop(unreached(String(payload)));
    else if (kind === "close") this.stop(ENDED);
    else if (payload.length > 0) {
      this.queue.push(payload);
      this.hold(payload.length + OVERHEAD);
      this.serveReader();
      if (this.queue.length > 0) this.queue[this.queue.length - 1] = keepable(payload);
    }
  }

  write(bytes: Buffer): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.writer = { resolve, reject };
      this.sendAll(bytes).then(resolve, reject);
    });
  }

  /** The server's only close ends both directions and would lose the answer, so it is told only by `close`. */
  end(): void {}

  close(): void {
    this.reset();
  }

  /** The server cannot be told that this is no ordinary end. */
  reset(): void {
    this.stop(CLOSED);
    this.ending = CLOSED;
    this.queue = [];
    this.hold(-this.held);
    this.dropUnread();
  }

  /** What has arrived can still be read, and then `failure` follows. */
  stop(failure: Failure): void {
    if (this.ending) return;
    this.ending = failure;
    this.channel.leave();
    this.opener?.reject(failure);
    this.writer?.reject(failure);
    if (failure !== ENDED && failure !== CLOSED) this.onBroken?.();
    this.serveReader();
  }

  protected poll(): Buffer | null | Failure | undefined {
    if (this.queue.length === 0) return this.ending === ENDED ? null : this.ending;
    const chunks = this.queue.splice(0, CHUNKS_A_READ);
    const bytes = chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks);
    this.hold(-bytes.length - chunks.length * OVERHEAD);
    if (this.held <= this.limit / 2) this.channel.drained();
    return bytes;
  }

  private get limit(): number {
    return heldInAll > MOST_HELD_IN_ALL ? LEAST_HELD : MOST_HELD;
  }

  private hold(bytes: number): void {
    this.held += bytes;
    heldInAll += bytes;
  }

  /** One frame at a time, so that streams take turns. */
  private async sendAll(bytes: Buffer): Promise<undefined> {
    const { channel } = this;
    for (let at = 0; at < bytes.length; at += channel.longestData) {
      if (this.ending) throw this.ending;
      await channel.send(bytes.subarray(at, at + channel.longestData));
    }
  }
}
