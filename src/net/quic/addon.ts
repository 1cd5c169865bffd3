// Loads the QUIC addon on first use, and hands its news to the objects that own its handles.
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import type { Endpoint } from "../address.js";
import { SystemFailure } from "../errno.js";
import { Failure, messageOf } from "../failure.js";
import { Ip } from "../ip.js";
import type { QuicLimits } from "./types.js";

/** Names a server, a connection or a stream until that is released. Then the number is reused. */
export type Handle = number;
export type Credentials = { readonly opaque: unique symbol };
type Words = [w0: number, w1: number, w2: number, w3: number, port: number];

export const News = { opened: 1, readable: 2, writable: 4, streamsLeft: 8, closed: 16, datagrams: 32 } as const;
/** The state of one direction of a stream. */
export const Direction = {
  flowing: 0,
  finished: 1,
  cutByPeer: 2,
  cutHere: 3,
  cutWithConnection: 4,
  cutForRoom: 5,
  full: 6,
} as const;

export interface Profile {
  /** Joined with commas. */
  readonly alpn: string;
  /** One more than its place in `CIPHERS`, or 0 for any. */
  readonly cipher: number;
  readonly limits: QuicLimits;
  readonly oneWayStreams: number;
  readonly resetCode: number;
  readonly idleMs: number;
  readonly patienceMs: number;
  readonly datagrams: 0 | 1;
}

/** Where a handle can be negative, that is an errno. */
interface Addon {
  /** Called once. `record` must stay alive. */
  start(onNews: () => void, record: Int32Array): number;
  /** Fills the record with a handle, its news and its parent's handle. 0 if there is no more. */
  nextNews(): 0 | 1;
  /** Handles in use. */
  objectCount(): number;
  /** The buffers are PEM. A string is the reason for a failure. */
  credentials(systemRoots: 0 | 1, roots?: Buffer, cert?: Buffer, key?: Buffer): Credentials | string;

  /** `setIdentity` must follow at once. */
  listen(...args: [...at: Words, profile: Profile, maxStrangers: number, maxConnections: number]): Handle;
  setIdentity(server: Handle, credentials: Credentials, key: Buffer): void;
  listeningAt(server: Handle): Words;
  stopAccepting(server: Handle): void;
  closeServer(server: Handle): void;

  /** "opened" or "closed" follows. `pins` is SHA-256 digests, end to end. */
  connect(
    ...args: [
      ...to: Words,
      Profile,
      mark: number,
      Credentials,
      name: string,
      nameIsAddress: 0 | 1,
      pins: Buffer,
      acceptsAny: 0 | 1,
    ]
  ): Handle;
  /** Undefined once the connection has ended. */
  describe(connection: Handle): [local: Words, peer: Words, alpn: string] | undefined;
  streamsLeft(connection: Handle): number;
  unansweredMs(connection: Handle): number;
  raiseLimits(connection: Handle, limits: QuicLimits): void;
  close(connection: Handle, code: number, reason: string): void;
  closeWhenDone(connection: Handle, code: number): void;
  /** For a connection that has ended. Its streams are released separately. */
  releaseConnection(connection: Handle): [ending: number, code: number, text: string];

  /** 0 if it is too large, or the connection has ended. */
  sendDatagram(connection: Handle, lane: number, head: Buffer, payload: Buffer): 0 | 1;
  /**
   * After "datagrams": all that have come, each behind its length in two bytes, the low one first. `lost` gets how many
   * were dropped since the last call, for lack of room and for their size.
   */
  takeDatagrams(connection: Handle, lost: Uint32Array): Buffer | undefined;
  escortDatagrams(stream: Handle, filler: Buffer): void;

  /** 0 at the peer's limit, and negative if the connection has ended. */
  open(connection: Handle, oneWay: 0 | 1): Handle;
  id(stream: Handle): number;
  /** Bytes, or else a `Direction`. After "flowing", "readable" follows. */
  read(stream: Handle): Buffer | number;
  /** Copies all of `bytes`, and returns a `Direction`. After "full", "writable" follows. */
  write(stream: Handle, bytes: Buffer): number;
  writeState(stream: Handle): number;
  /** The peer's code for cutting a direction, or -1 if that is not known. */
  peerCode(stream: Handle, writing: 0 | 1): number;
  announce(stream: Handle): void;
  end(stream: Handle): void;
  resetWriting(stream: Handle, code: number): void;
  stopReading(stream: Handle, code: number): void;
  /** Ends the writing and stops the reading, where that is still to do. */
  releaseStream(stream: Handle, code: number): void;
}

/** Its methods must not throw. */
export interface Owner {
  onNews?(news: number): void;
  /** Takes over a connection or a stream that the peer has opened. */
  onChild?(handle: Handle): void;
}

export const owners = new Map<Handle, Owner>();
const record = new Int32Array(3);

/** Set by `loadAddon`. */
export let addon: Addon;

function onNews(): void {
  while (addon.nextNews()) {
    const handle = record[0] as number;
    const owner = owners.get(handle);
    if (owner) owner.onNews?.(record[1] as number);
    else owners.get(record[2] as number)?.onChild?.(handle);
  }
}

/** Throws a `Failure` that names the fix. */
export function loadAddon(): void {
  if (addon) return;
  let loaded: Addon;
  try {
    loaded = createRequire(import.meta.url)("../../../build/turnout-quic.node");
  } catch (error) {
    const script = fileURLToPath(new URL("../../../scripts/build-native.js", import.meta.url));
    const missing = (error as NodeJS.ErrnoException).code === "MODULE_NOT_FOUND";
    const cause = missing ? "was not built" : `cannot be loaded (${messageOf(error).split("\n")[0]})`;
    const fix = `apt install libngtcp2-dev libngtcp2-crypto-gnutls-dev libgnutls28-dev && node ${script}`;
    throw new Failure("local", "other", `the QUIC addon ${cause}. Build it with: ${fix}`);
  }
  const started = loaded.start(onNews, record);
  if (started < 0) throw new SystemFailure(-started, "local");
  addon = loaded;
}

export function wordsOf({ host, port }: Endpoint): Words {
  return [host.w0, host.w1, host.w2, host.w3, port];
}

export function endpointOf([w0, w1, w2, w3, port]: Words): Endpoint {
  return { host: new Ip(w0, w1, w2, w3), port };
}
