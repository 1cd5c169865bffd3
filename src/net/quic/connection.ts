import type { Endpoint } from "../address.js";
import type { Failure } from "../failure.js";
import { drops } from "../udp/drops.js";
import { addon, endpointOf, type Handle, News, type Owner, owners } from "./addon.js";
import { failureOf, type Peer } from "./endings.js";
import { AddonStream, type Carrier } from "./stream.js";
import type { QuicCodes, QuicConnection, QuicLimits, QuicStream } from "./types.js";

export const TRUSTED_LIMITS: QuicLimits = { streams: 1024, bytes: 256 * 2 ** 20 };

const lost = new Uint32Array(2);

/** A connection whose handshake is over. */
export class AddonConnection implements QuicConnection, Carrier, Owner {
  readonly local: Endpoint;
  readonly peer: Endpoint;
  readonly alpn: string;
  readonly other: Peer;
  readonly codes: QuicCodes;
  readonly closed: Promise<Failure>;
  failure: Failure | undefined = undefined;
  onStreamsLeft: (() => void) | undefined = undefined;
  onDatagram: ((bytes: Buffer) => void) | undefined = undefined;
  private readonly handle: Handle;
  private announceClosed: ((failure: Failure) => void) | undefined = undefined;
  private onStream: ((stream: QuicStream) => void) | undefined = undefined;
  private readonly unaccepted: QuicStream[] = [];

  /** Throws why, if it has ended already. */
  constructor(handle: Handle, other: Peer, codes: QuicCodes) {
    this.handle = handle;
    this.other = other;
    this.codes = codes;
    this.closed = new Promise((resolve) => {
      this.announceClosed = resolve;
    });
    const description = addon.describe(handle);
    if (!description) throw this.conclude();
    this.local = endpointOf(description[0]);
    this.peer = endpointOf(description[1]);
    this.alpn = description[2];
    owners.set(handle, this);
  }

  get streamsLeft(): number {
    return this.failure ? 0 : addon.streamsLeft(this.handle);
  }

  get unansweredMs(): number {
    return this.failure ? 0 : addon.unansweredMs(this.handle);
  }

  accept(onStream: (stream: QuicStream) => void): void {
    this.onStream = onStream;
    for (const stream of this.unaccepted.splice(0)) onStream(stream);
  }

  open(): QuicStream | undefined {
    return this.openStream(0);
  }

  openOneWay(): QuicStream | undefined {
    return this.openStream(1);
  }

  sendDatagram(lane: number, head: Buffer, payload: Buffer): boolean {
    return !this.failure && addon.sendDatagram(this.handle, lane, head, payload) === 1;
  }

  raiseLimits(limits = TRUSTED_LIMITS): void {
    if (!this.failure) addon.raiseLimits(this.handle, limits);
  }

  close(code = 0, reason = ""): void {
    if (this.failure) return;
    addon.close(this.handle, code, reason);
    this.conclude();
  }

  closeWhenDone(code = 0): void {
    if (!this.failure) addon.closeWhenDone(this.handle, code);
  }

  conclude(): Failure {
    if (this.failure) return this.failure;
    owners.delete(this.handle);
    this.failure = failureOf(this.other, ...addon.releaseConnection(this.handle));
    for (const stream of this.unaccepted.splice(0)) stream.reset();
    this.announceClosed?.(this.failure);
    return this.failure;
  }

  onNews(news: number): void {
    if (news & News.datagrams) this.takeDatagrams();
    if (news & News.closed) this.conclude();
    else if (news & News.streamsLeft) this.onStreamsLeft?.();
  }

  onChild(handle: Handle): void {
    const stream = new AddonStream(handle, this);
    if (this.onStream) this.onStream(stream);
    else this.unaccepted.push(stream);
  }

  /** The handle must not have been released. */
  takeDatagrams(): void {
    const batch = addon.takeDatagrams(this.handle, lost);
    drops.full += lost[0] as number;
    drops.oversize += lost[1] as number;
    for (let at = 0; batch && at < batch.length && !this.failure; ) {
      const start = at + 2;
      at = start + batch.readUInt16LE(at);
      this.onDatagram?.(batch.subarray(start, at));
    }
  }

  private openStream(oneWay: 0 | 1): QuicStream | undefined {
    const handle = this.failure ? -1 : addon.open(this.handle, oneWay);
    if (handle < 0) throw this.conclude();
    return handle ? new AddonStream(handle, this) : undefined;
  }
}
