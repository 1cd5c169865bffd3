// Bounds what all clients together can make this process hold by leaving long heads and hellos unfinished.
import { Failure } from "../net/failure.js";
import type { Stream } from "../net/stream.js";

/** Up to this, a message costs no more than its connection does. */
const FREE_BYTES = 4096;
const MOST_BYTES = 16 * 1024 * 1024;
const GAVE_WAY = new Failure("local", "other", "too many clients have left a long head or hello unfinished");

/** Oldest first. */
const held = new Map<Stream, number>();
const evicted = new WeakSet<Stream>();
let total = 0;

/** Call it before each further read. Beyond the bound the oldest is interrupted, and its next call throws. */
export function holdUnfinished(client: Stream, length: number): void {
  if (length <= FREE_BYTES) return;
  if (!evicted.has(client)) {
    total += length - (held.get(client) ?? 0);
    held.set(client, length);
  }
  for (const oldest of held.keys()) {
    if (total <= MOST_BYTES) break;
    releaseUnfinished(oldest);
    evicted.add(oldest);
    oldest.interrupt();
  }
  if (evicted.has(client)) throw GAVE_WAY;
}

/** Call it however the reading ends. */
export function releaseUnfinished(client: Stream): void {
  if (total === 0) return;
  total -= held.get(client) ?? 0;
  held.delete(client);
}
