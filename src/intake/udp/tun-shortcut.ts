// The second TUN interface doubles the kernel's work, which TCP spreads over 64 KiB and UDP pays for each datagram.
// So the plain datagrams of a flow that is already open are taken from the first, and answered there. The kernel still
// gets all that needs judgement: a flow's first packet, fragments, options, and whatever is not well formed.
import type { Endpoint } from "../../net/address.js";
import type { Tun } from "../../net/links.js";
import type { Siding } from "../../net/siding.js";
import { board, type Carrier, depart } from "../../net/udp/train.js";
import { headersOf, UDP_HEADER, UdpPacketReader, writeHeaders } from "../../protocol/ip-packets.js";
import type { Shortcut } from "../listener.js";

const PROTOCOL_BYTES = 4;
const ETHER_TYPES = { 4: 0x0800, 6: 0x86dd } as const;
// The offload header: flags, kind of segments, and then in the host's byte order the four words that `sendTrain` writes.
const NEEDS_CHECKSUM = 1;
const CHECKSUM_IS_VALID = 2;
const UDP_SEGMENTS = 5;
const CHECKSUM_AT = 6;

interface Pair {
  readonly from: Endpoint;
  readonly to: Endpoint;
}

/** All that stands before a payload, and views of its parts. */
class Head {
  readonly whole: Buffer;
  readonly headers: Buffer;
  readonly offloads: Buffer;
  readonly offloadWords: Uint16Array;

  constructor({ framing: { hasProtocol, offloadBytes } }: Tun, family: 4 | 6) {
    const offloadsAt = hasProtocol * PROTOCOL_BYTES;
    this.whole = Buffer.alloc(offloadsAt + offloadBytes + headersOf(family));
    this.headers = this.whole.subarray(-headersOf(family));
    this.offloads = this.whole.subarray(offloadsAt, offloadsAt + offloadBytes);
    this.offloadWords = new Uint16Array(this.whole.buffer, offloadsAt + 2, 4);
    if (hasProtocol) this.whole.writeUInt16BE(ETHER_TYPES[family], 2);
  }
}

export class TunShortcut implements Shortcut, Carrier<Pair> {
  private readonly outer: Tun;
  private readonly inner: Tun;
  private readonly siding: Siding;
  private readonly mtu: number;
  private readonly singles: Readonly<Record<4 | 6, Head>>;
  private readonly trains: Readonly<Record<4 | 6, Head>>;

  constructor(outer: Tun, inner: Tun, siding: Siding, mtu: number) {
    this.outer = outer;
    this.inner = inner;
    this.siding = siding;
    this.mtu = mtu;
    this.singles = { 4: new Head(outer, 4), 6: new Head(outer, 6) };
    this.trains = { 4: new Head(outer, 4), 6: new Head(outer, 6) };
  }

  offerTo(take: (payload: Buffer, from: Endpoint, to: Endpoint) => boolean): void {
    const { hasProtocol, offloadBytes } = this.outer.framing;
    const offloadsAt = hasProtocol * PROTOCOL_BYTES;
    const reader = new UdpPacketReader();
    this.siding.onFrame = (frame) => {
      const flags = offloadBytes > 0 ? (frame[offloadsAt] as number) : 0;
      const isSingle = offloadBytes === 0 || frame[offloadsAt + 1] === 0;
      const isChecked = (flags & (NEEDS_CHECKSUM | CHECKSUM_IS_VALID)) !== 0;
      const payload = isSingle && reader.read(frame, offloadsAt + offloadBytes, isChecked);
      if (!payload || !take(payload, reader.from, reader.to)) this.inner.write(undefined, frame);
    };
  }

  between(from: Endpoint, to: Endpoint): (payload: Buffer) => boolean {
    const pair = { from, to };
    const longest = this.mtu - headersOf(to.host.family);
    return (payload) => {
      if (payload.length <= longest) board(this, pair, payload);
      else depart();
      return payload.length <= longest;
    };
  }

  sendOne({ from, to }: Pair, payload: Buffer): void {
    const { whole, headers } = this.singles[to.host.family];
    writeHeaders(headers, from, to, payload);
    this.outer.write(whole, payload);
  }

  /** Linux takes these since 6.2. */
  sendTrain({ from, to }: Pair, bytes: Buffer, size: number): boolean {
    const { whole, headers, offloads, offloadWords } = this.trains[to.host.family];
    if (offloads.length === 0) return false;
    offloads.set([NEEDS_CHECKSUM, UDP_SEGMENTS]);
    offloadWords.set([headers.length, size, headers.length - UDP_HEADER, CHECKSUM_AT]);
    writeHeaders(headers, from, to, bytes, "begun");
    return this.outer.write(whole, bytes);
  }
}
