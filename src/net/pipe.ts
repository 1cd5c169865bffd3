import { Failure } from "./failure.js";
import { CLOSED, NOTHING, type Stream } from "./stream.js";

interface Waiter<T> {
  resolve(value: T): void;
  reject(failure: Failure): void;
}

const CUT = new Failure("client", "closed", "the request was given up");

/** Two streams joined in memory. A write resolves once it has been read, so they hold one chunk each way. */
export function pipe(): [PipeEnd, PipeEnd] {
  const one = new PipeEnd();
  return [one, new PipeEnd(one)];
}

export class PipeEnd implements Stream {
  /** Called when this end is closed or reset. */
  onRelease: (() => void) | undefined = undefined;
  private other: PipeEnd = this;
  private arrived: Buffer[] = [];
  private ended = false;
  /** Set when either end has been released. */
  private failure: Failure | undefined = undefined;
  private reader: Waiter<Buffer | null> | undefined = undefined;
  private writer: Waiter<undefined> | undefined = undefined;

  constructor(other?: PipeEnd) {
    if (other) [this.other, other.other] = [other, this];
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
    return new Promise((resolve, reject) => {
      if (this.failure) return reject(this.failure);
      this.writer = { resolve, reject };
      this.other.arrived.push(bytes);
      this.other.serveReader();
    });
  }

  end(): void {
    if (this.failure) return;
    this.other.ended = true;
    this.other.serveReader();
  }

  close(): void {
    this.end();
    this.reset();
  }

  /** The other end gets `failure`, after what was written before. */
  reset(failure: Failure = CUT): void {
    this.arrived = [];
    this.ended = false;
    this.fail(CLOSED);
    this.other.fail(failure);
    this.onRelease?.();
  }

  private fail(failure: Failure): void {
    this.failure ??= failure;
    this.writer?.reject(failure);
    this.writer = undefined;
    this.serveReader();
  }

  private serveReader(): void {
    const { reader, failure, other } = this;
    if (!reader) return;
    const bytes = this.arrived.shift();
    if (bytes || this.ended) reader.resolve(bytes ?? null);
    else if (failure) reader.reject(failure);
    else return;
    this.reader = undefined;
    if (this.arrived.length > 0) return;
    other.writer?.resolve(undefined);
    other.writer = undefined;
  }
}
