// Hands the addon's batches of records to the objects that own the sockets. native/loop.c writes them:
//
//   ready          readable, writable, errno; nothing for a datagram socket
//   accepted       handle, redirected, ours, peer (4 words and port), destination (the same)
//   accept failed  errno
//   pumped         ending, then for the client's bytes and the upstream's: complete, count >> 30, the low 30 bits
//
// Each starts with its kind and the handle that it concerns.

import { addon, type Handle } from "./addon.js";
import type { Endpoint } from "./address.js";
import { SystemFailure } from "./errno.js";
import { Ip } from "./ip.js";

const Kind = { ready: 0, accepted: 1, acceptFailed: 2, pumped: 3 } as const;
const RECORD_WORDS = 16;
const BATCH_RECORDS = 512;
const FD_MASK = (1 << 20) - 1;

/** Where a connection came from and was going. */
export interface Arrival {
  readonly peer: Endpoint;
  /** The original destination if `redirected`, else the address that took the connection. */
  readonly destination: Endpoint;
  readonly redirected: boolean;
  /** This process made the connection itself. */
  readonly ours: boolean;
}

/** Its methods must not throw: that would lose the rest of the batch. */
export interface Owner {
  readonly handle: Handle;
  onReady?(readable: boolean, writable: boolean, errno: number): void;
  onAccepted?(handle: Handle, arrival: Arrival): void;
  onAcceptFailed?(errno: number): void;
  onPumped?(ending: number, sentAll: boolean, sent: number, receivedAll: boolean, received: number): void;
}

const batch = new Int32Array(BATCH_RECORDS * RECORD_WORDS);
const owners: Array<Owner | undefined> = [];

/** Holds the bytes of the last read. */
export const inbox: Buffer = Buffer.allocUnsafeSlow(64 * 1024);

export function own(owner: Owner): void {
  const fd = owner.handle & FD_MASK;
  // A gap would turn the array into a dictionary.
  while (owners.length < fd) owners.push(undefined);
  owners[fd] = owner;
}

export function release(handle: Handle, reset: boolean): void {
  if (owners[handle & FD_MASK]?.handle === handle) owners[handle & FD_MASK] = undefined;
  addon.close(handle, reset ? 1 : 0);
}

function word(at: number): number {
  return batch[at] as number;
}

function endpointAt(at: number): Endpoint {
  return { host: new Ip(word(at), word(at + 1), word(at + 2), word(at + 3)), port: word(at + 4) };
}

function countAt(at: number): number {
  return word(at) * 2 ** 30 + word(at + 1);
}

function deliver(kind: number, owner: Owner, at: number): void {
  if (kind === Kind.ready) {
    owner.onReady?.(word(at) === 1, word(at + 1) === 1, word(at + 2));
  } else if (kind === Kind.accepted) {
    const peer = endpointAt(at + 3);
    const destination = endpointAt(at + 8);
    owner.onAccepted?.(word(at), { peer, destination, redirected: word(at + 1) === 1, ours: word(at + 2) === 1 });
  } else if (kind === Kind.acceptFailed) {
    owner.onAcceptFailed?.(word(at));
  } else {
    owner.onPumped?.(word(at), word(at + 1) === 1, countAt(at + 2), word(at + 4) === 1, countAt(at + 5));
  }
}

function onBatch(count: number): void {
  for (let at = 0; at < count * RECORD_WORDS; at += RECORD_WORDS) {
    const handle = word(at + 1);
    const owner = owners[handle & FD_MASK];
    // An earlier record of this batch may have led to the owner's closing.
    if (owner?.handle === handle) deliver(word(at), owner, at + 2);
    else if (word(at) === Kind.accepted) addon.close(word(at + 2), 1);
  }
}

const started = addon.start(onBatch, batch, inbox);
if (started < 0) throw new SystemFailure(-started, "local");
