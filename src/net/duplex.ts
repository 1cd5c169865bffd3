import { Duplex } from "node:stream";
import type { Stream } from "./stream.js";

/** Lends a stream to code that wants one of Node's, such as TLS and HTTP clients. Destroying the result closes it, or with an error resets it. */
export function toDuplex(stream: Stream): Duplex {
  return new Duplex({
    read() {
      stream.read().then(
        (bytes) => this.push(bytes),
        (error: Error) => this.destroy(error),
      );
    },
    write(bytes: Buffer, _encoding, done) {
      stream.write(bytes).then(() => done(), done);
    },
    final(done) {
      stream.end();
      done();
    },
    destroy(error, done) {
      if (error) stream.reset();
      else stream.close();
      done(error);
    },
  });
}
