import { addon, type Handle } from "./addon.js";
import { check } from "./errno.js";
import { type Owner, own, release } from "./events.js";
import { drops } from "./udp/drops.js";

// Keep in step with native/siding.h.
const SLOTS = 1024;
const SLOT_WORDS = 512;
const Word = { put: 0, taken: 1, dropped: 2, slots: 3 } as const;

/** Where another thread leaves packets. It must outlive that thread. */
export class Siding implements Owner {
  /** Of the bell that the thread rings. */
  readonly handle: Handle = check(addon.openBell());
  readonly words = new Int32Array(new ArrayBuffer(4 * (Word.slots + SLOTS * SLOT_WORDS)));
  /** Must not throw. `frame` is lent. */
  onFrame: (frame: Buffer) => void = () => {};
  private readonly bytes = Buffer.from(this.words.buffer);

  constructor() {
    own(this);
  }

  onReady(): void {
    const { words, bytes } = this;
    addon.hushBell(this.handle);
    drops.full += Atomics.exchange(words, Word.dropped, 0);
    const put = Atomics.load(words, Word.put);
    for (let next = Atomics.load(words, Word.taken); next !== put; next = (next + 1) | 0) {
      const slot = Word.slots + (next & (SLOTS - 1)) * SLOT_WORDS;
      const start = 4 * (slot + 1);
      this.onFrame(bytes.subarray(start, start + (words[slot] as number)));
    }
    Atomics.store(words, Word.taken, put);
  }

  close(): void {
    release(this.handle, false);
  }
}
