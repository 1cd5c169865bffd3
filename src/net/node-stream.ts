import type { Duplex } from "node:stream";
import { Failure, type Fault, messageOf } from "./failure.js";
import { PolledReader } from "./polled-reader.js";
import { CLOSED, type Stream, WRITTEN } from "./stream.js";

/** How long a closed stream may take to deliver what was written to it. */
const LINGER_MS = 60_000;
const LONGEST_READ = 256 * 1024;

/** One of Node's streams as a `Stream`. It must allow half-open use, and nothing else may read from it. */
export class NodeStream<D extends Duplex = Duplex> extends PolledReader implements Stream {
  onBroken: (() => void) | undefined = undefined;
  protected readonly duplex: D;
  protected failure: Failure | undefined = undefined;
  /** The peer has ended its direction, though not all of it may have been read. */
  protected ended = false;
  private readonly peer: Fault;
  private writer: { resolve(value?: undefined): void; reject(failure: Failure): void } | undefined = undefined;

  /** `peer` is to blame for its errors. */
  constructor(duplex: D, peer: Fault) {
    super();
    this.duplex = duplex;
    this.peer = peer;
    duplex.on("readable", () => this.serveReader());
    duplex.on("end", () => this.onEnd());
    duplex.on("drain", () => this.takeWriter()?.resolve());
    duplex.on("error", (error) => this.fail(error));
    duplex.on("close", () => this.fail("the connection was cut"));
    if (duplex.readableEnded) queueMicrotask(() => this.onEnd());
    if (duplex.destroyed) queueMicrotask(() => this.fail("the connection was cut"));
  }

  write(bytes: Buffer): Promise<unknown> {
    // Node ends a stream by itself when the peer takes no more. A write would then destroy it, answer and all.
    const failure = this.failure ?? (!this.duplex.writable && new Failure(this.peer, "closed", "it takes no more"));
    if (failure) return Promise.reject(failure);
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
    if (duplex.writableFinished) this.dispose();
    else duplex.once("finish", () => this.dispose()).end();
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
    this.ended ||= !this.failure;
    this.serveReader();
  }

  /** What arrived before can still be read. */
  protected fail(cause: unknown): void {
    this.failure ??= cause instanceof Failure ? cause : new Failure(this.peer, "closed", messageOf(cause));
    this.takeWriter()?.reject(this.failure);
    if (!this.ended && this.failure !== CLOSED) this.onBroken?.();
    this.serveReader();
  }

  protected takeWriter(): NodeStream["writer"] {
    const { writer } = this;
    this.writer = undefined;
    return writer;
  }

  protected override serveReader(): void {
    // Input left unread would hold up the close.
    if (this.failure === CLOSED) while (this.duplex.read() !== null);
    super.serveReader();
  }

  protected poll(): Buffer | null | Failure | undefined {
    const { duplex } = this;
    const bytes: Buffer | null = duplex.read(duplex.readableLength > LONGEST_READ ? LONGEST_READ : undefined);
    return bytes ?? (this.ended && this.failure !== CLOSED ? null : this.failure);
  }

  /** False if it had been released before. */
  private release(): boolean {
    if (this.failure === CLOSED) return false;
    this.failure = CLOSED;
    this.dropUnread();
    this.fail(CLOSED);
    return true;
  }
}
