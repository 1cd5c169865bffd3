import { Failure, type Fault } from "../net/failure.js";
import { CLOSED, NOTHING, type Stream, WRITTEN } from "../net/stream.js";
import { ChunkDecoder, encodeChunk, LAST_CHUNK } from "./http-chunks.js";
import type { Framing } from "./http-message.js";

/**
 * What has become of the connection. `reusable`: both bodies are whole, and it stands at the next message. `spent`:
 * what was written is whole, and the owner must close it. `reset`: it is gone.
 */
export type Aftermath = "reusable" | "spent" | "reset";

/** The two bodies of one HTTP/1.1 exchange, without their framing. The heads are the caller's to read and write. */
export class BodyStream implements Stream {
  /** Resolves after `close` or `reset`, when the connection is no longer in use. */
  readonly released: Promise<Aftermath>;
  private readonly connection: Stream;
  private readonly peer: Fault;
  /** A number counts the bytes that are still to come, or to go. */
  private incoming: number | ChunkDecoder | "close" = 0;
  private outgoing: Framing | undefined = undefined;
  private putBack: Buffer | undefined = undefined;
  private lastWrite: Promise<unknown> = WRITTEN;
  private reading = false;
  private interrupted = false;
  private ended = false;
  private closed = false;
  private announce: (aftermath: Aftermath) => void = () => {};

  /** `peer` is to blame for a body that is cut short or malformed. */
  constructor(connection: Stream, peer: Fault) {
    this.connection = connection;
    this.peer = peer;
    this.released = new Promise((resolve) => {
      this.announce = resolve;
    });
  }

  /** Call it once the peer's head has been read, and before `read`. */
  receives(framing: Framing): void {
    this.incoming = framing === "chunked" ? new ChunkDecoder() : framing;
  }

  /** Call it along with writing this end's head, and before `write` and `end`. */
  sends(framing: Framing): void {
    this.outgoing = framing;
    this.ended = false;
  }

  /** The peer's body has been taken from the connection to its last byte. */
  get receivedAll(): boolean {
    return this.incoming === 0;
  }

  async read(): Promise<Buffer | null> {
    this.interrupted = false;
    for (;;) {
      if (this.closed) throw CLOSED;
      const { putBack } = this;
      this.putBack = undefined;
      if (putBack) return putBack;
      if (this.incoming === 0) return null;
      if (this.interrupted) return NOTHING;
      this.reading = true;
      const bytes = await this.connection.read().finally(() => {
        this.reading = false;
      });
      if (bytes) this.unread(this.unframe(bytes));
      else if (this.incoming === "close") return null;
      else throw new Failure(this.peer, "closed", "the connection was closed in the middle of a body");
    }
  }

  interrupt(): void {
    this.interrupted = true;
    if (this.reading) this.connection.interrupt();
  }

  unread(bytes: Buffer): void {
    if (bytes.length > 0) this.putBack = this.putBack ? Buffer.concat([bytes, this.putBack]) : bytes;
  }

  write(bytes: Buffer): Promise<unknown> {
    if (this.closed) return Promise.reject(CLOSED);
    if (bytes.length === 0) return WRITTEN;
    const { outgoing = 0 } = this;
    if (typeof outgoing === "number") {
      if (bytes.length > outgoing) {
        this.reset();
        return Promise.reject(new Failure(this.peer, "protocol", "a body is longer than its Content-Length"));
      }
      this.outgoing = outgoing - bytes.length;
    }
    this.lastWrite = this.connection.write(outgoing === "chunked" ? encodeChunk(bytes) : bytes);
    return this.lastWrite;
  }

  /** A body that falls short of its length, or has no head, resets the connection. */
  end(): void {
    if (this.ended || this.closed) return;
    this.ended = true;
    const { outgoing, connection } = this;
    if (outgoing === "chunked") this.lastWrite = this.lastWrite.then(() => connection.write(LAST_CHUNK));
    else if (outgoing === "close") this.lastWrite = this.lastWrite.then(() => connection.end());
    else if (outgoing !== 0) this.reset();
    // `close` reports it.
    this.lastWrite.catch(() => {});
  }

  close(): void {
    this.end();
    if (this.closed) return;
    this.closed = true;
    const aftermath = this.receivedAll && this.outgoing !== "close" ? "reusable" : "spent";
    this.interrupt();
    this.lastWrite.then(
      () => this.announce(aftermath),
      () => this.cut(),
    );
  }

  reset(): void {
    if (!this.closed) this.cut();
  }

  private cut(): void {
    this.closed = true;
    this.connection.reset();
    this.announce("reset");
  }

  /** Gives what follows the body back to the connection. */
  private unframe(bytes: Buffer): Buffer {
    const { incoming } = this;
    if (incoming === "close") return bytes;
    if (typeof incoming === "number") {
      this.incoming = Math.max(0, incoming - bytes.length);
      this.connection.unread(bytes.subarray(incoming));
      return bytes.subarray(0, incoming);
    }
    const decoded = incoming.decode(bytes);
    if ("error" in decoded) throw new Failure(this.peer, "protocol", `what it sent is ${decoded.error}`);
    if (incoming.done) this.incoming = 0;
    this.connection.unread(bytes.subarray(decoded.used));
    return decoded.value;
  }
}
