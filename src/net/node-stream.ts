import type { Duplex } from "node:stream";
import { Failure, type Fault, messageOf } from "./failure.js";
import type { Stream } from "./stream.js";

/** How long a closed stream may take to deliver what was written to it. */
const LINGER_MS = 60_000;
const NOTHING = Buffer.alloc(0);
const WRITTEN = Promise.resolve();
const CLOSED = new Failure("local", "cancelled", "the connection was closed by this end");

/** One of Node's streams as a `Stream`. It must allow half-open use, and nothing else may read from it. */
export class NodeStream<D extends Duplex = Duplex> implements Stream {
  protected readonly duplex: D;
  private readonly peer: Fault;
  private arrived: Buffer[] = [];
  private ended = false;
  private failure: Failure | undefined = undefined;
  private reader: { resolve(bytes: Buffer | null): void; reject(failure: Failure): void } | undefined = undefined;
  private writer: { resolve(value?: undefined): void; reject(failure: Failure): void } | undefined = undefined;

  /** `peer` is to blame for its errors. */
  constructor(duplex: D, peer: Fault) {
    this.duplex = duplex;
    this.peer = peer;
    duplex.on("data", (bytes: Buffer) => this.onData(bytes));
    duplex.on("end", () => this.onEnd());
    duplex.on("drain", () => this.takeWriter()?.resolve());
    duplex.on("error", (error) => this.fail(error));
    duplex.on("close", () => this.fail("the connection was cut"));
    duplex.resume();
  }

  read(): Promise<Buffer | null> {
    return new Promise((resolve, reject) => {
      this.reader = { resolve, reject };
      this.serveReader();
    });
  }

  interrupt(): void {
    this.reader?.resolve(NOTHING);
    this.reader = undefined;
  }

  unread(bytes: Buffer): void {
    if (bytes.length > 0) this.arrived.unshift(bytes);
  }

  write(bytes: Buffer): Promise<unknown> {
    if (this.failure) return Promise.reject(this.failure);
    if (this.duplex.write(bytes)) return WRITTEN;
    return new Promise((resolve, reject) => {
      this.writer = { resolve, reject };
    });
  }

  end(): void {
    if (!this.failure) this.duplex.end();
  }

  close(): void {
    if (!this.release()) return;
    const { duplex } = this;
    if (duplex.destroyed) return;
    const limit = setTimeout(() => this.abort(), LINGER_MS).unref();
    duplex.once("close", () => clearTimeout(limit));
    duplex.resume();
    if (duplex.writableFinished) this.dispose();
    else duplex.end(() => this.dispose());
  }

  reset(): void {
    if (this.release()) this.abort();
  }

  /** Lets go of a stream that has delivered everything. */
  protected dispose(): void {
    this.duplex.destroy();
  }

  /** Lets go so that the peer sees an error. */
  protected abort(): void {
    this.duplex.destroy(CLOSED);
  }

  /** Node also emits "end" for some streams that were cut; a subclass that can tell calls `fail` instead. */
  protected onEnd(): void {
    this.ended = !this.failure;
    this.serveReader();
  }

  protected fail(cause: unknown): void {
    this.failure ??= cause instanceof Failure ? cause : new Failure(this.peer, "closed", messageOf(cause));
    this.takeWriter()?.reject(this.failure);
    this.serveReader();
  }

  private onData(bytes: Buffer): void {
    if (this.failure === CLOSED) return;
    this.arrived.push(bytes);
    if (this.reader) this.serveReader();
    else this.duplex.pause();
  }

  private serveReader(): void {
    const { reader, failure, arrived } = this;
    if (!reader) return;
    if (arrived.length === 0 && !this.ended && !failure) {
      this.duplex.resume();
      return;
    }
    this.reader = undefined;
    if (arrived.length > 0 || this.ended) reader.resolve(arrived.shift() ?? null);
    else if (failure) reader.reject(failure);
  }

  private takeWriter(): NodeStream["writer"] {
    const { writer } = this;
    this.writer = undefined;
    return writer;
  }

  /** False if it had been released before. */
  private release(): boolean {
    if (this.failure === CLOSED) return false;
    this.failure = CLOSED;
    this.arrived = [];
    this.ended = false;
    this.fail(CLOSED);
    return true;
  }
}
