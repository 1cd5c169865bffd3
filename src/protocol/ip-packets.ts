// The headers that a raw socket leaves to its user: UDP (RFC 768), and "port unreachable" (RFC 792 and RFC 4443).
import type { Endpoint } from "../net/address.js";
import type { Ip } from "../net/ip.js";

export const IpProtocol = { icmp: 1, udp: 17, icmp6: 58 } as const;
export const UDP_HEADER = 8;
const ICMP_HEADER = 8;
const HOP_LIMIT = 64;

/** Fills `header` for a datagram of at most 65,527 bytes. */
export function writeUdpHeader(header: Buffer, from: Endpoint, to: Endpoint, payload: Buffer): void {
  const length = UDP_HEADER + payload.length;
  const pseudoHeader = sumOfAddress(from.host) + sumOfAddress(to.host) + IpProtocol.udp + length;
  header.writeUInt16BE(from.port, 0);
  header.writeUInt16BE(to.port, 2);
  header.writeUInt16BE(length, 4);
  // Zero would mean that there is none.
  header.writeUInt16BE(checksum(pseudoHeader + from.port + to.port + length + sumOf(payload)) || 0xffff, 6);
}

/** The answer to a datagram `from` there `to` here. It quotes the headers, which is all that finds the sender's socket. */
export function encodePortUnreachable(from: Endpoint, to: Endpoint): Buffer {
  const isV4 = from.host.family === 4;
  const message = Buffer.alloc(ICMP_HEADER + (isV4 ? 20 : 40) + UDP_HEADER);
  const quoted = message.subarray(ICMP_HEADER, -UDP_HEADER);
  writeUdpHeader(message.subarray(-UDP_HEADER), from, to, Buffer.alloc(0));
  if (isV4) {
    quoted.set([0x45, 0, 0, quoted.length + UDP_HEADER, 0, 0, 0, 0, HOP_LIMIT, IpProtocol.udp]);
    to.host.write(quoted, from.host.write(quoted, 12));
    quoted.writeUInt16BE(checksum(sumOf(quoted)), 10);
    message.set([3, 3]);
    message.writeUInt16BE(checksum(sumOf(message)), 2);
  } else {
    quoted.set([0x60, 0, 0, 0, 0, UDP_HEADER, IpProtocol.udp, HOP_LIMIT]);
    to.host.write(quoted, from.host.write(quoted, 8));
    // The kernel adds the checksum.
    message.set([1, 4]);
  }
  return message;
}

function sumOfAddress({ family, w0, w1, w2, w3 }: Ip): number {
  return family === 4 ? w3 >>> 0 : (w0 >>> 0) + (w1 >>> 0) + (w2 >>> 0) + (w3 >>> 0);
}

/** Adding 32 bits at a time gives the same checksum as adding 16. */
function sumOf(bytes: Buffer): number {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let sum = 0;
  let at = 0;
  for (; at + 4 <= bytes.length; at += 4) sum += view.getUint32(at);
  for (; at < bytes.length; at++) sum += view.getUint8(at) * (at % 2 === 0 ? 256 : 1);
  return sum;
}

function checksum(sum: number): number {
  return 0xffff - (sum % 0xffff || 0xffff);
}
