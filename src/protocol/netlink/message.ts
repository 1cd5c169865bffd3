// Netlink's framing. Its numbers are in the host's byte order, unless a family says otherwise.
import type { Ip } from "../../net/ip.js";

const REQUEST = 0x1;
export const CREATE = 0x400;
export const APPEND = 0x800;
export const DUMP = 0x300;
export const FAMILY = { 4: 2, 6: 10 } as const;
const NESTED = 0x8000;
const HEADER = 16;

export const u16 = (...values: number[]): Buffer => Buffer.from(Uint16Array.from(values).buffer);
export const u32 = (...values: number[]): Buffer => Buffer.from(Uint32Array.from(values).buffer);
export const text = (value: string): Buffer => Buffer.from(`${value}\0`);

export function bytesOf(ip: Ip): Buffer {
  const bytes = Buffer.alloc(ip.bits / 8);
  ip.write(bytes, 0);
  return bytes;
}

export function attribute(type: number, ...parts: Buffer[]): Buffer {
  const value = Buffer.concat(parts);
  return Buffer.concat([u16(4 + value.length, type), value, Buffer.alloc(-value.length & 3)]);
}

export function nested(type: number, ...attributes: Buffer[]): Buffer {
  return attribute(NESTED | type, ...attributes);
}

export function request(type: number, flags: number, ...parts: Buffer[]): Buffer {
  const body = Buffer.concat(parts);
  return Buffer.concat([u32(HEADER + body.length), u16(type, REQUEST | flags), u32(0, 0), body]);
}

export function firstBody(messages: Buffer): Buffer {
  if (messages.length < HEADER) return Buffer.alloc(0);
  const [length] = new Uint32Array(Uint8Array.from(messages.subarray(0, 4)).buffer);
  return messages.subarray(HEADER, length);
}
