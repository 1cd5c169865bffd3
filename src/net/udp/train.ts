// A burst of datagrams of one size, for one place, costs the kernel little more than one if it is handed over as a
// whole and cut up at the last moment. A train leaves before the event loop goes on, so none waits for company.

/** The kernel's limits. */
const MOST_DATAGRAMS = 64;
const MOST_BYTES = 65_000;
/** Larger ones would have to be fragmented on most paths, which a train cannot be. */
const LARGEST = 1472;

/** Its methods must not throw, and only borrow their bytes. */
export interface Carrier<To> {
  sendOne(to: To, payload: Buffer, head?: Buffer): void;
  /** Each datagram has `size` bytes, but perhaps the last. False if they have to go one by one. */
  sendTrain(to: To, bytes: Buffer, size: number): boolean;
}

const room = Buffer.allocUnsafeSlow(MOST_BYTES);
const SOON = Promise.resolve();
let waiting: { readonly carrier: Carrier<unknown>; readonly to: unknown; readonly size: number } | undefined;
let used = 0;
let isDue = false;

/** `head` and `payload` are lent, and make one datagram. `to` is compared by identity. */
export function board<To>(carrier: Carrier<To>, to: To, payload: Buffer, head?: Buffer): void {
  const size = payload.length + (head?.length ?? 0);
  const fits = waiting?.carrier === carrier && waiting.to === to && size <= waiting.size && used + size <= MOST_BYTES;
  if (!fits || size === 0) depart();
  if (size === 0 || size > LARGEST) {
    carrier.sendOne(to, payload, head);
    return;
  }
  waiting ??= { carrier, to, size };
  if (head) room.set(head, used);
  room.set(payload, used + size - payload.length);
  used += size;
  if (size < waiting.size || used === MOST_DATAGRAMS * size) depart();
  else if (!isDue) void SOON.then(departWhenDue);
  isDue ||= waiting !== undefined;
}

/** Sends what is waiting. Call it before a carrier closes, or sends by another way. */
export function depart(): void {
  if (!waiting) return;
  const { carrier, to, size } = waiting;
  const end = used;
  waiting = undefined;
  used = 0;
  if (end > size && carrier.sendTrain(to, room.subarray(0, end), size)) return;
  for (let at = 0; at < end; at += size) carrier.sendOne(to, room.subarray(at, Math.min(at + size, end)));
}

function departWhenDue(): void {
  isDue = false;
  depart();
}
