import { drops } from "./drops.js";

const MOST_DATAGRAMS = 256;
const MOST_BYTES = 256 * 1024;
const MOST_BYTES_IN_ALL = 16 * 1024 * 1024;
/** What a datagram costs besides its payload, so that empty ones are bounded too. */
const OVERHEAD = 256;

let bytesInAll = 0;

/** Keeps copies of datagrams while their way is being opened. Its owner must `take` them in the end. */
export class Backlog {
  private held: Buffer[] = [];
  private bytes = 0;

  add(payload: Buffer): void {
    const cost = payload.length + OVERHEAD;
    // A few busy flows must not take the room that new ones need for their first word.
    const share = this.held.length < 2 ? MOST_BYTES_IN_ALL : MOST_BYTES_IN_ALL / 2;
    if (this.held.length >= MOST_DATAGRAMS || this.bytes + cost > MOST_BYTES || bytesInAll + cost > share) {
      drops.full++;
      return;
    }
    this.held.push(Buffer.from(payload));
    this.bytes += cost;
    bytesInAll += cost;
  }

  take(): Buffer[] {
    const { held } = this;
    bytesInAll -= this.bytes;
    this.held = [];
    this.bytes = 0;
    return held;
  }
}
