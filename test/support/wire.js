import { inTime } from "./wait.js";

/** A socket, read with promises. Each direction ends by itself. */
export class Wire {
  /** How the peer's side ended: "end", "reset", or undefined while it has not. */
  ending = undefined;
  #pending = Buffer.alloc(0);
  /** `#pending` ends at `#filled`. The room behind it spares a large transfer a copy of all so far for each chunk. */
  #store = Buffer.alloc(0);
  #filled = 0;
  #wake = () => {};
  #collect = (chunk) => {
    const length = this.#pending.length + chunk.length;
    if (this.#filled + chunk.length > this.#store.length) {
      this.#store = Buffer.allocUnsafe(length + this.#pending.length);
      this.#filled = this.#pending.copy(this.#store);
    }
    this.#filled += chunk.copy(this.#store, this.#filled);
    this.#pending = this.#store.subarray(this.#filled - length, this.#filled);
    this.#wake();
  };

  constructor(socket) {
    this.socket = socket;
    socket.allowHalfOpen = true;
    socket.setNoDelay(true);
    const end = (how) => () => {
      this.ending ??= how;
      this.#wake();
    };
    socket.on("data", this.#collect).on("end", end("end")).on("error", end("reset")).on("close", end("end")).resume();
  }

  /** What has arrived and is not yet read. */
  get pending() {
    return this.#pending;
  }

  /** Exactly `count` bytes. Rejects if the stream ends first. */
  read(count) {
    return this.#take(() => (this.#pending.length >= count ? count : undefined), `${count} bytes`);
  }

  /** Text up to and including `mark`. */
  async readUntil(mark) {
    const length = () => (this.#pending.includes(mark) ? this.#pending.indexOf(mark) + mark.length : undefined);
    return (await this.#take(length, JSON.stringify(mark))).toString("latin1");
  }

  /** All that comes until the stream ends or is reset. `ending` then tells which. */
  readAll() {
    return this.#take(() => (this.ending ? this.#pending.length : undefined), "the end of the stream");
  }

  /** Resolves once the kernel has the bytes, or the socket has failed. */
  write(bytes) {
    return new Promise((resolve) =>
      this.socket.write(Array.isArray(bytes) ? Buffer.from(bytes) : bytes, () => resolve()),
    );
  }

  /** Writes `size` bytes at a time, with pauses that keep them in separate segments. */
  async dribble(bytes, size = 1) {
    for (let at = 0; at < bytes.length; at += size) {
      await this.write(bytes.subarray(at, at + size));
      await new Promise((resolve) => setTimeout(resolve, 2));
    }
  }

  /** Half-closes. */
  end(bytes) {
    this.socket.end(bytes);
  }

  close() {
    this.socket.destroy();
  }

  reset() {
    const { socket } = this;
    // While an end is on its way the reset fails, and Node then spins at exit, waiting for the socket to close.
    if (socket.writableEnded && !socket.writableFinished) socket.once("finish", () => socket.resetAndDestroy());
    else socket.resetAndDestroy();
  }

  /** Hands the socket back, paused and with its unread bytes, for `pipe` and the like. */
  release() {
    this.socket.off("data", this.#collect).pause();
    if (this.#pending.length > 0 && !this.socket.readableEnded) this.socket.unshift(this.#pending);
    this.#pending = Buffer.alloc(0);
    return this.socket;
  }

  async #take(length, what) {
    while (length() === undefined) {
      if (this.ending) throw new Error(`got ${this.ending} after ${this.#pending.length} bytes, not ${what}`);
      await inTime(new Promise((resolve) => (this.#wake = resolve)), what);
    }
    const bytes = this.#pending.subarray(0, length());
    this.#pending = this.#pending.subarray(bytes.length);
    return bytes;
  }
}
