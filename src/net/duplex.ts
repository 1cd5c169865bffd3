import { Duplex } from "node:stream";
import type { Stream } from "./stream.js";

/** Lends a stream to code that wants one of Node's, such as TLS and HTTP clients. Destroying the result closes it. */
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
    destroy(error, done) {
      stream.close();
      done(error);
    },
  });
}
