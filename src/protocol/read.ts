import { Failure, type Fault } from "../net/failure.js";
import { NOTHING, type Stream, WRITTEN } from "../net/stream.js";
import type { Parser } from "./parsed.js";
import { holdUnfinished, releaseUnfinished } from "./unfinished.js";

/** Gathers chunks without copying all earlier ones for each, which a peer sending single bytes would make costly. */
export class Gathered {
  bytes: Buffer = NOTHING;
  private room: Buffer = NOTHING;

  add(chunk: Buffer): void {
    const had = this.bytes.length;
    if (had === 0) {
      this.bytes = chunk;
      return;
    }
    const length = had + chunk.length;
    if (this.room.length < length) {
      this.room = Buffer.allocUnsafe(2 * length);
      this.bytes.copy(this.room);
    }
    chunk.copy(this.room, had);
    this.bytes = this.room.subarray(0, length);
  }
}

/** A copy to keep for long. A small buffer is otherwise a part of a large one, all of which it would keep alive. */
export function keepable(bytes: Buffer): Buffer {
  const copy = Buffer.alloc(bytes.length);
  copy.set(bytes);
  return copy;
}

/**
 * Reads one message and leaves what follows it in the stream. The parser bounds its size, and the caller the wait.
 * An end before the message is `fault`'s.
 */
export async function readMessage<T>(stream: Stream, parse: Parser<T>, fault: Fault): Promise<T> {
  const gathered = new Gathered();
  try {
    for (;;) {
      const chunk = await stream.read();
      if (chunk === null) throw new Failure(fault, "closed", "the connection was closed during the handshake");
      gathered.add(chunk);
      const parsed = parse(gathered.bytes, gathered.bytes.length - chunk.length);
      if ("value" in parsed) {
        if (parsed.used < gathered.bytes.length) stream.unread(gathered.bytes.subarray(parsed.used));
        return parsed.value;
      }
      if ("error" in parsed) throw new Failure(fault, "protocol", `what it sent is ${parsed.error}`);
      if (fault === "client") holdUnfinished(stream, gathered.bytes.length);
    }
  } finally {
    releaseUnfinished(stream);
  }
}

/** Sends a server one message, and reads its answer. */
export function ask<T>(server: Stream, question: Buffer, parse: Parser<T>): Promise<T> {
  const written = server.write(question);
  if (written === WRITTEN) return readMessage(server, parse, "upstream");
  return written.then(() => readMessage(server, parse, "upstream"));
}
