// Every flow sends its own stretch of one noise, so each byte is checked where it arrives.
import { noise } from "../support/index.js";

/** A prime, so that no buffer's size is a multiple of it. */
const PERIOD = 4_194_301;
export const LONGEST_CHUNK = 1 << 18;
const ring = noise(PERIOD);
const NOISE = Buffer.concat([ring, ring.subarray(0, LONGEST_CHUNK)]);

/** `length` bytes of the stream numbered `stream`, from `offset` on. */
export function payload(stream, offset, length) {
  const start = (stream * 1_000_003 + offset) % PERIOD;
  return NOISE.subarray(start, start + length);
}
