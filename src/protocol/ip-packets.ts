// UDP packets (RFC 768) as raw sockets and TUN interfaces have them, and "port unreachable" (RFC 792 and RFC 4443).
import type { Endpoint } from "../net/address.js";
import { Ip } from "../net/ip.js";

export const IpProtocol = { icmp: 1, udp: 17, icmp6: 58 } as const;
export const UDP_HEADER = 8;
const ICMP_HEADER = 8;
const HOP_LIMIT = 64;
const IPV4_HEADER = 20;
const IPV6_HEADER = 40;
const FRAGMENT_BITS = 0x3fff;
const NOBODY: Endpoint = { host: new Ip(0, 0, 0, 0), port: 0 };

let identification = 0;
let view: DataView = new DataView(new ArrayBuffer(0));

/** A checksum that is only "begun" covers the pseudo-header, and the kernel or a network card finishes it. */
type Sum = "whole" | "begun";

/** The length of the IP and UDP headers. */
export function headersOf(family: 4 | 6): number {
  return (family === 4 ? IPV4_HEADER : IPV6_HEADER) + UDP_HEADER;
}

/** Fills the last 8 bytes of `head`, for a datagram of at most 65,527 bytes. */
export function writeUdpHeader(
  head: Buffer,
  from: Endpoint,
  to: Endpoint,
  payload: Buffer,
  extent: Sum = "whole",
): void {
  const at = head.length - UDP_HEADER;
  head.writeUInt16BE(from.port, at);
  head.writeUInt16BE(to.port, at + 2);
  head.writeUInt16BE(UDP_HEADER + payload.length, at + 4);
  const sum =
    extent === "whole" ? udpChecksum(from, to, payload) : 0xffff - checksum(sumOfPseudoHeader(from, to, payload));
  head.writeUInt16BE(sum, at + 6);
}

/** Fills `headers`, whose length is as `headersOf` gives it. */
export function writeHeaders(
  headers: Buffer,
  from: Endpoint,
  to: Endpoint,
  payload: Buffer,
  extent: Sum = "whole",
): void {
  writeUdpHeader(headers, from, to, payload, extent);
  if (from.host.family === 6) {
    headers.writeUInt32BE(0x60000000, 0);
    headers.writeUInt32BE((UDP_HEADER + payload.length) * 0x10000 + (IpProtocol.udp << 8) + HOP_LIMIT, 4);
    to.host.write(headers, from.host.write(headers, 8));
    return;
  }
  identification = (identification + 1) & 0xffff;
  const first = 0x45000000 + headers.length + payload.length;
  const third = (HOP_LIMIT << 24) + (IpProtocol.udp << 16);
  const sum = first + identification + third + sumOfAddress(from.host) + sumOfAddress(to.host);
  headers.writeUInt32BE(first, 0);
  headers.writeUInt32BE(identification * 0x10000, 4);
  headers.writeUInt32BE(third + checksum(sum), 8);
  to.host.write(headers, from.host.write(headers, 12));
}

/** Reads whole UDP packets that have no options. Equal endpoints in a row are one object. */
export class UdpPacketReader {
  from = NOBODY;
  to = NOBODY;

  /** The payload of the packet that starts `at`, if it is such a one and sound. */
  read(bytes: Buffer, at: number, isChecked: boolean): Buffer | undefined {
    const family = bytes[at] === 0x45 ? 4 : 6;
    const udpAt = at + headersOf(family) - UDP_HEADER;
    const length = bytes.length - udpAt;
    if (length < UDP_HEADER || bytes.readUInt16BE(udpAt + 4) !== length) return undefined;
    if (!(family === 4 ? isPlainIpv4(bytes, at) : isPlainIpv6(bytes, at))) return undefined;
    const width = family === 4 ? 4 : 16;
    this.from = endpointOf(Ip.read(bytes, udpAt - 2 * width, family), bytes.readUInt16BE(udpAt), this.from);
    this.to = endpointOf(Ip.read(bytes, udpAt - width, family), bytes.readUInt16BE(udpAt + 2), this.to);
    if (this.from.host.family !== family || this.to.host.family !== family) return undefined;
    const payload = bytes.subarray(udpAt + UDP_HEADER);
    return isChecked || bytes.readUInt16BE(udpAt + 6) === udpChecksum(this.from, this.to, payload)
      ? payload
      : undefined;
  }
}

function isPlainIpv4(bytes: Buffer, at: number): boolean {
  if (bytes[at + 9] !== IpProtocol.udp || bytes.readUInt16BE(at + 2) !== bytes.length - at) return false;
  return (bytes.readUInt16BE(at + 6) & FRAGMENT_BITS) === 0 && checksum(sumOf(bytes, at, at + IPV4_HEADER)) === 0;
}

function isPlainIpv6(bytes: Buffer, at: number): boolean {
  if (bytes.readUInt8(at) >> 4 !== 6 || bytes[at + 6] !== IpProtocol.udp) return false;
  return bytes.readUInt16BE(at + 4) === bytes.length - at - IPV6_HEADER;
}

function endpointOf(host: Ip, port: number, last: Endpoint): Endpoint {
  return port === last.port && host.equals(last.host) ? last : { host, port };
}

/** The answer to a datagram `from` there `to` here. It quotes the headers, which is all that finds the sender's socket. */
export function encodePortUnreachable(from: Endpoint, to: Endpoint): Buffer {
  const { family } = from.host;
  const message = Buffer.alloc(ICMP_HEADER + headersOf(family));
  writeHeaders(message.subarray(ICMP_HEADER), from, to, Buffer.alloc(0));
  message.set(family === 4 ? [3, 3] : [1, 4]);
  // For IPv6 the kernel adds it.
  if (family === 4) message.writeUInt16BE(checksum(sumOf(message, 0, message.length)), 2);
  return message;
}

function udpChecksum(from: Endpoint, to: Endpoint, payload: Buffer): number {
  const header = from.port + to.port + UDP_HEADER + payload.length;
  // Zero would mean that there is none.
  return checksum(sumOfPseudoHeader(from, to, payload) + header + sumOf(payload, 0, payload.length)) || 0xffff;
}

function sumOfPseudoHeader(from: Endpoint, to: Endpoint, payload: Buffer): number {
  return sumOfAddress(from.host) + sumOfAddress(to.host) + IpProtocol.udp + UDP_HEADER + payload.length;
}

function sumOfAddress({ family, w0, w1, w2, w3 }: Ip): number {
  return family === 4 ? w3 >>> 0 : (w0 >>> 0) + (w1 >>> 0) + (w2 >>> 0) + (w3 >>> 0);
}

/** Adding 32 bits at a time gives the same checksum as adding 16. */
function sumOf(bytes: Buffer, start: number, end: number): number {
  // Most payloads lie in the same few buffers, and making a view costs as much as summing a packet.
  if (view.buffer !== bytes.buffer) view = new DataView(bytes.buffer);
  const [words, first, last] = [view, bytes.byteOffset + start, bytes.byteOffset + end];
  let sum = 0;
  let at = first;
  for (; at + 4 <= last; at += 4) sum += words.getUint32(at);
  for (; at < last; at++) sum += words.getUint8(at) * ((at - first) % 2 === 0 ? 256 : 1);
  return sum;
}

function checksum(sum: number): number {
  return 0xffff - (sum % 0xffff || 0xffff);
}
