// Datagrams on a byte stream, whatever their framing.
import { asFailure, Failure, type Fault } from "../net/failure.js";
import type { Stream } from "../net/stream.js";
import { drops } from "../net/udp/drops.js";
import type { Parser } from "./parsed.js";
import { Gathered } from "./read.js";

const MOST_QUEUED_BYTES = 256 * 1024;
const MOST_QUEUED_BYTES_IN_ALL = 32 * 1024 * 1024;
/** What a frame costs in a queue besides its bytes. */
const OVERHEAD = 128;

let queuedInAll = 0;

/** Writes whole frames without waiting. Those of one turn leave in one write, and what finds no room is dropped. */
export class FrameWriter {
  private readonly stream: Stream;
  private readonly onFailure: (failure: Failure) => void;
  private queue: Buffer[] = [];
  private queued = 0;
  private state: "idle" | "writing" | "failed" = "idle";

  /** Closing `stream` releases the queue, by way of `onFailure`. */
  constructor(stream: Stream, onFailure: (failure: Failure) => void) {
    this.stream = stream;
    this.onFailure = onFailure;
  }

  /** `parts` make one frame, and are lent. */
  write(...parts: readonly Buffer[]): void {
    const cost = parts.reduce((sum, part) => sum + part.length, OVERHEAD);
    // An empty queue always takes one, so that stalled streams cannot silence the others.
    const isFull = this.queued + cost > MOST_QUEUED_BYTES || queuedInAll + cost > MOST_QUEUED_BYTES_IN_ALL;
    if (this.state === "failed" || (isFull && this.state === "writing")) {
      drops.full++;
      return;
    }
    this.queue.push(Buffer.concat(parts));
    this.queued += cost;
    queuedInAll += cost;
    if (this.state === "idle") void this.drain();
  }

  private async drain(): Promise<void> {
    this.state = "writing";
    try {
      await undefined;
      while (this.queue.length > 0) await this.stream.write(this.take());
      this.state = "idle";
    } catch (error) {
      this.state = "failed";
      this.take();
      this.onFailure(asFailure(error));
    }
  }

  private take(): Buffer {
    const { queue } = this;
    queuedInAll -= this.queued;
    this.queued = 0;
    this.queue = [];
    return queue.length === 1 ? (queue[0] as Buffer) : Buffer.concat(queue);
  }
}

/**
 * Hands each frame to `take` until the stream is over, and resolves with the failure if there was one. `parse` bounds
 * a frame's size. Nothing can follow a frame that cannot be read, which is counted and is the `peer`'s fault.
 */
export async function readFrames<T>(
  stream: Pick<Stream, "read">,
  parse: Parser<T>,
  peer: Fault,
  take: (frame: T) => void,
): Promise<Failure | undefined> {
  let gathered = new Gathered();
  try {
    for (let chunk = await stream.read(); chunk !== null; chunk = await stream.read()) {
      gathered.add(chunk);
      let rest = gathered.bytes;
      while (rest.length > 0) {
        const parsed = parse(rest, 0);
        if ("need" in parsed) break;
        if ("error" in parsed) return malformed(peer, parsed.error);
        rest = rest.subarray(parsed.used);
        take(parsed.value);
      }
      if (rest === gathered.bytes) continue;
      gathered = new Gathered();
      if (rest.length > 0) gathered.add(rest);
    }
    return gathered.bytes.length > 0 ? malformed(peer, "cut short") : undefined;
  } catch (error) {
    return asFailure(error);
  }
}

function malformed(peer: Fault, what: string): Failure {
  drops.malformed++;
  return new Failure(peer, "protocol", `what it sent is ${what}`);
}
