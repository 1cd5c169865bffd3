// UDP over a TCP connection, as tun2proxy and badvpn frame it: length (2), flags (1), ID (2), address, port, payload.
// The two differ in byte order, flags and addresses, and neither has a greeting that would say which it is.
import type { Destination, Endpoint } from "../net/address.js";
import { Ip } from "../net/ip.js";
import { drops } from "../net/udp/drops.js";
import type { FrameWriter } from "./framed.js";
import { NEED_MORE, type Parsed } from "./parsed.js";
import { keepable } from "./read.js";
import { addressEnd, encodeAddress, recallAddress } from "./socks5-address.js";

const FLAGS = 2;
const ID = 3;
const ADDRESS = 5;
const LONGEST = 0xffff;

export type Signal = "keepalive" | "close" | "error";

export type Frame =
  | { readonly kind: Signal; readonly id: number }
  | {
      readonly kind: "data";
      readonly id: number;
      /** Undefined for a name that is not a host name. */
      readonly peer: Destination | undefined;
      readonly payload: Buffer;
      /** The ID has passed to a new flow. */
      readonly isNew: boolean;
    };

export interface Framing {
  readonly name: "tun2proxy" | "badvpn";
  /** Finds fault as soon as there is one to find. A payload is a part of `bytes`. */
  parse(bytes: Buffer): Parsed<Frame>;
  /** Undefined where the framing has no such frame. */
  signal(kind: Signal, id: number): Buffer | undefined;
  /** Sends the datagrams of one flow. badvpn's `peer` must be an address. */
  sender(writer: Pick<FrameWriter, "write">, id: number, peer: Destination): (payload: Buffer) => void;
}

const Tun2proxy = { keepalive: 0x01, data: 0x02, close: 0x04, error: 0x20 } as const;
const SIGNALS: readonly Signal[] = ["keepalive", "close", "error"];
const NOT_TUN2PROXY = { error: "not udpgw in tun2proxy's framing" } as const;

const tun2proxy: Framing = {
  name: "tun2proxy",
  parse(bytes) {
    if (bytes.length < ADDRESS) return NEED_MORE;
    const [used, id] = [2 + bytes.readUInt16BE(0), bytes.readUInt16BE(ID)];
    if (bytes[FLAGS] !== Tun2proxy.data) {
      const kind = SIGNALS.find((signal) => Tun2proxy[signal] === bytes[FLAGS]);
      return kind && used === ADDRESS ? { value: { kind, id }, used } : NOT_TUN2PROXY;
    }
    if (used > ADDRESS && bytes.length === ADDRESS) return NEED_MORE;
    const end = addressEnd(bytes, ADDRESS);
    if (end === undefined || end > used) return NOT_TUN2PROXY;
    if (bytes.length < used) return NEED_MORE;
    const peer = recallAddress(bytes, ADDRESS, end);
    return { value: { kind: "data", id, peer, payload: bytes.subarray(end, used), isNew: false }, used };
  },
  signal: (kind, id) => Buffer.from([0, 3, Tun2proxy[kind], id >> 8, id & 255]),
  sender(writer, id, peer) {
    const head = keepable(encodeAddress(peer, ADDRESS));
    head[FLAGS] = Tun2proxy.data;
    head.writeUInt16BE(id, ID);
    return senderOf(writer, head, "writeUInt16BE");
  },
};

const Badvpn = { keepalive: 0x01, rebind: 0x02, ipv6: 0x08, all: 0x0f } as const;
const NOT_BADVPN = { error: "not udpgw in badvpn's framing" } as const;

const badvpn: Framing = {
  name: "badvpn",
  parse(bytes) {
    if (bytes.length < ADDRESS) return NEED_MORE;
    const [used, flags, id] = [2 + bytes.readUInt16LE(0), bytes.readUInt8(FLAGS), bytes.readUInt16LE(ID)];
    if (flags & ~Badvpn.all) return NOT_BADVPN;
    if (flags & Badvpn.keepalive) return used === ADDRESS ? { value: { kind: "keepalive", id }, used } : NOT_BADVPN;
    const family = flags & Badvpn.ipv6 ? 6 : 4;
    const end = ADDRESS + (family === 6 ? 16 : 4) + 2;
    if (end > used) return NOT_BADVPN;
    if (bytes.length < used) return NEED_MORE;
    const peer = { host: Ip.read(bytes, ADDRESS, family), port: bytes.readUInt16BE(end - 2) };
    const isNew = (flags & Badvpn.rebind) !== 0;
    return { value: { kind: "data", id, peer, payload: bytes.subarray(end, used), isNew }, used };
  },
  signal: (kind) => (kind === "keepalive" ? Buffer.from([3, 0, Badvpn.keepalive, 0, 0]) : undefined),
  sender(writer, id, peer) {
    const { host, port } = peer as Endpoint;
    const head = Buffer.alloc(ADDRESS + host.bits / 8 + 2);
    head[FLAGS] = host.family === 6 ? Badvpn.ipv6 : 0;
    head.writeUInt16LE(id, ID);
    head.writeUInt16BE(port, host.write(head, ADDRESS));
    return senderOf(writer, head, "writeUInt16LE");
  },
};

export const FRAMINGS = { tun2proxy, badvpn } as const;

function senderOf(writer: Pick<FrameWriter, "write">, head: Buffer, writeLength: "writeUInt16BE" | "writeUInt16LE") {
  return (payload: Buffer): void => {
    const length = head.length - 2 + payload.length;
    if (length > LONGEST) {
      drops.oversize++;
      return;
    }
    head[writeLength](length);
    writer.write(head, payload);
  };
}

/**
 * Tells a client's framing by its first bytes, and uses none. Most beginnings are valid in only one. Otherwise it is
 * the one in which what has come ends with a frame, since clients write frames whole.
 */
export function detectFraming(bytes: Buffer): Parsed<Framing> {
  if (bytes.length < ADDRESS) return NEED_MORE;
  const readings = [tun2proxy, badvpn].map((framing) => ({ framing, left: leftOver(framing, bytes) }));
  const valid = readings.filter(({ left }) => left !== undefined);
  const fitting = valid.length > 1 ? valid.filter(({ left }) => left === 0) : valid;
  if (valid.length === 0) return { error: "not udpgw" };
  const isTied = fitting.length > 1 || (fitting.length === 0 && bytes.length > 4 * LONGEST);
  if (isTied) return { error: "udpgw that could be in either framing" };
  return fitting[0] ? { value: fitting[0].framing, used: 0 } : NEED_MORE;
}

/** How many bytes follow the last whole frame. Undefined if there is a fault. */
function leftOver(framing: Framing, bytes: Buffer): number | undefined {
  for (let rest = bytes; ; ) {
    const parsed = framing.parse(rest);
    if (!("value" in parsed)) return "need" in parsed ? rest.length : undefined;
    rest = rest.subarray(parsed.used);
  }
}
