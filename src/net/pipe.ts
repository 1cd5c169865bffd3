import { Failure } from "./failure.js";
import { PolledReader, type Waiter } from "./polled-reader.js";
import { CLOSED, type Stream } from "./stream.js";

const CUT = new Failure("client", "closed", "the request was given up");

/** Two streams joined in memory. A write resolves once it has been read, so they hold one chunk each way. */
export function pipe(): [PipeEnd, PipeEnd] {
  const one = new PipeEnd();
  return [one, new PipeEnd(one)];
}

export class PipeEnd extends PolledReader implements Stream {
  /** Called when this end is closed or reset. */
  onRelease: (() => void) | undefined = undefined;
  private other: PipeEnd = this;
  private arrived: Buffer[] = [];
  private ended = false;
  /** Set when either end has been released. */
  private failure: Failure | undefined = undefined;
  private writer: Waiter<undefined> | undefined = undefined;

  constructor(other?: PipeEnd) {
    super();
    if (other) [this.other, other.other] = [other, this];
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
    this.dropUnread();
    this.ended = false;
    this.fail(CLOSED);
    this.other.fail(failure);
    this.onRelease?.();
  }

  protected poll(): Buffer | null | Failure | undefined {
    const bytes = this.arrived.shift();
    if (!bytes) return this.ended ? null : this.failure;
    if (this.arrived.length === 0) {
      this.other.writer?.resolve(undefined);
      this.other.writer = undefined;
    }
    return bytes;
  }

  private fail(failure: Failure): void {
    this.failure ??= failure;
    this.writer?.reject(failure);
    this.writer = undefined;
    this.serveReader();
  }
}
