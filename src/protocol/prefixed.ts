// Bytes behind their length in two bytes, as DNS over TCP, omnip and runnel all frame a datagram.
import { NEED_MORE, type Parsed } from "./parsed.js";

export function lengthPrefix(length: number): Buffer {
  return Buffer.of(length >> 8, length & 0xff);
}

/** The value is a part of `bytes`. */
export function parsePrefixed(bytes: Buffer): Parsed<Buffer> {
  if (bytes.length < 2) return NEED_MORE;
  const used = 2 + bytes.readUInt16BE(0);
  return bytes.length < used ? NEED_MORE : { value: bytes.subarray(2, used), used };
}
