// QUIC's variable-length integers (RFC 9000, section 16). Those above 2^53 are read rounded, which no use here minds:
// they stay larger than any limit and differ from every known type.
import { NEED_MORE } from "./parsed.js";

export function varintLength(value: number): number {
  if (value < 2 ** 6) return 1;
  if (value < 2 ** 14) return 2;
  return value < 2 ** 30 ? 4 : 8;
}

export function encodeVarints(...values: readonly number[]): Buffer {
  const bytes = Buffer.allocUnsafe(values.reduce((sum, value) => sum + varintLength(value), 0));
  let at = 0;
  for (const value of values) {
    const length = varintLength(value);
    let rest = value;
    for (let i = length - 1; i > 0; i--, rest = Math.floor(rest / 256)) bytes[at + i] = rest % 256;
    bytes[at] = rest | (Math.log2(length) << 6);
    at += length;
  }
  return bytes;
}

export function parseVarint(bytes: Buffer, at = 0): { value: number; used: number } | typeof NEED_MORE {
  const first = bytes[at];
  if (first === undefined) return NEED_MORE;
  const used = 1 << (first >> 6);
  if (at + used > bytes.length) return NEED_MORE;
  let value = first & 0x3f;
  for (let i = 1; i < used; i++) value = value * 256 + bytes.readUInt8(at + i);
  return { value, used };
}
