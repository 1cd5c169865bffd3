import { Duplex } from "node:stream";
import type { Stream } from "./stream.js";

/**
 * Lends a stream to code that wants one of Node's, such as TLS and HTTP clients. Destroying it closes the stream, or
 * with an error resets it.
 */
export class LentStream extends Duplex {
  /** All bytes taken from the stream so far. */
  received = 0;
  /** How many bytes it takes in while its reader pauses. */
  readAhead = 0;
  readonly stream: Stream;
  private pulling = false;

  constructor(stream: Stream) {
    super();
    this.stream = stream;
    stream.makeDurable?.();
  }

  override _read(): void {
    if (this.pulling) return;
    this.pulling = true;
    this.stream.read().then(
      (bytes) => {
        this.pulling = false;
        this.received += bytes?.length ?? 0;
        if (!this.push(bytes) && bytes && this.readableLength < this.readAhead) this._read();
      },
      (error: Error) => this.destroy(error),
    );
  }

  override _write(bytes: Buffer, _encoding: string, done: (error?: Error) => void): void {
    this.stream.write(bytes).then(() => done(), done);
  }

  override _writev(chunks: Array<{ chunk: Buffer }>, done: (error?: Error) => void): void {
    this._write(Buffer.concat(chunks.map(({ chunk }) => chunk)), "buffer", done);
  }

  override _final(done: () => void): void {
    this.stream.end();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    if (error) this.stream.reset();
    else this.stream.close();
    done(error);
  }
}

export function toDuplex(stream: Stream): Duplex {
  return new LentStream(stream);
}
