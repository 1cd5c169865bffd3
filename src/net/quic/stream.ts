import { Failure } from "../failure.js";
import { PolledReader, type Waiter } from "../polled-reader.js";
import { CLOSED, WRITTEN } from "../stream.js";
import { addon, Direction, type Handle, News, type Owner, owners } from "./addon.js";
import type { Peer } from "./endings.js";
import { type QuicCodes, QuicFailure, type QuicStream } from "./types.js";

/** What a stream needs of its connection. */
export interface Carrier {
  readonly other: Peer;
  readonly codes: QuicCodes;
  /** Why it ended. Only for a connection that has. */
  conclude(): Failure;
}

/** The addon answers for it as for a stream that was cut by this end. */
const RELEASED: Handle = 0;
const NO_ROOM = new Failure("local", "other", "the stream was reset because too much was waiting to be read");

export class AddonStream extends PolledReader implements QuicStream, Owner {
  readonly id: number;
  readonly oneWay: boolean;
  onReleased: (() => void) | undefined = undefined;
  private handle: Handle;
  private readonly carrier: Carrier;
  private writer: Waiter<undefined> | undefined = undefined;
  /** All writes that wait share it. */
  private room: Promise<unknown> = WRITTEN;

  constructor(handle: Handle, carrier: Carrier) {
    super();
    this.handle = handle;
    this.carrier = carrier;
    this.id = addon.id(handle);
    this.oneWay = this.id % 4 >= 2;
    owners.set(handle, this);
  }

  get isWritingCut(): boolean {
    const state = addon.writeState(this.handle);
    return state !== Direction.flowing && state !== Direction.full;
  }

  write(bytes: Buffer): Promise<unknown> {
    return this.written(addon.write(this.handle, bytes));
  }

  writev(parts: readonly Buffer[]): Promise<unknown> {
    let state: number = Direction.flowing;
    for (const part of parts) state = addon.write(this.handle, part);
    return this.written(state);
  }

  announce(): void {
    addon.announce(this.handle);
  }

  end(): void {
    addon.end(this.handle);
  }

  escortDatagrams(filler: Buffer): void {
    addon.escortDatagrams(this.handle, filler);
  }

  resetWriting(code: number): void {
    addon.resetWriting(this.handle, code);
  }

  stopReading(code: number): void {
    this.dropUnread();
    addon.stopReading(this.handle, code);
  }

  close(): void {
    this.release(this.carrier.codes.close);
  }

  reset(): void {
    this.abort(this.carrier.codes.reset);
  }

  abort(code: number): void {
    // In this order STOP_SENDING leaves first. ngtcp2 0.12 ignores it after a reset of a stream that it had not seen.
    this.resetWriting(code);
    this.release(code);
  }

  onNews(news: number): void {
    if (news & News.writable) this.serveWriter();
    if (news & News.readable) this.serveReader();
  }

  protected poll(): Buffer | null | Failure | undefined {
    const result = addon.read(this.handle);
    if (typeof result !== "number") return result;
    if (result === Direction.flowing) return undefined;
    return result === Direction.finished ? null : this.failureOf(result, 0);
  }

  private release(code: number): void {
    if (this.handle === RELEASED) return;
    owners.delete(this.handle);
    addon.releaseStream(this.handle, code);
    this.handle = RELEASED;
    this.dropUnread();
    this.onNews(News.readable | News.writable);
    this.onReleased?.();
  }

  private written(state: number): Promise<unknown> {
    if (state === Direction.flowing) return WRITTEN;
    if (state !== Direction.full) return Promise.reject(this.failureOf(state, 1));
    if (!this.writer) {
      this.room = new Promise((resolve, reject) => {
        this.writer = { resolve, reject };
      });
    }
    return this.room;
  }

  private serveWriter(): void {
    const { writer } = this;
    if (!writer) return;
    const state = addon.writeState(this.handle);
    if (state === Direction.full) return;
    this.writer = undefined;
    if (state === Direction.flowing) writer.resolve(undefined);
    else writer.reject(this.failureOf(state, 1));
  }

  private failureOf(state: number, writing: 0 | 1): Failure {
    if (state === Direction.cutWithConnection) return this.carrier.conclude();
    if (state === Direction.cutForRoom) return NO_ROOM;
    if (state !== Direction.cutByPeer) return CLOSED;
    const { fault } = this.carrier.other;
    const code = addon.peerCode(this.handle, writing);
    const what = writing ? "the peer stopped reading the stream" : "the peer reset the stream";
    if (code < 0) return new Failure(fault, "closed", what);
    return new QuicFailure(fault, "closed", `${what} (code 0x${code.toString(16)})`, "stream", code);
  }
}
