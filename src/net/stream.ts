import { Failure } from "./failure.js";

/** A reliable two-way byte stream. Its promises reject with a `Failure`. */
export interface Stream {
  /** The next bytes, which the caller then owns, or null at the end of the stream. One read at a time. */
  read(): Promise<Buffer | null>;
  /** Makes a waiting read resolve with no bytes. Nothing is lost. */
  interrupt(): void;
  /** Puts bytes back, to be read or relayed before any others. */
  unread(bytes: Buffer): void;
  /** Takes `bytes` over, and resolves when there is room for more. One write at a time. */
  write(bytes: Buffer): Promise<unknown>;
  /** Ends this direction, once the last write has resolved. Reading goes on. */
  end(): void;
  /** Releases the stream; what was written is still delivered. A waiting read or write rejects. */
  close(): void;
  /** Releases the stream so that the peer sees an error rather than an end. */
  reset(): void;
  /** Its owner may set this, to hear of a failure while it does not read. Not every stream can tell. */
  onBroken?: (() => void) | undefined;
  /** Prepares for a long life: a peer that vanishes is noticed, and the death of this process is a reset. */
  makeDurable?(): void;
}

/** What an interrupted read gives. */
export const NOTHING: Buffer = Buffer.alloc(0);
export const WRITTEN: Promise<unknown> = Promise.resolve();
/** What a released stream rejects with. */
export const CLOSED = new Failure("local", "cancelled", "the connection was closed by this end");
