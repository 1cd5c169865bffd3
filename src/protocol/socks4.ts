// SOCKS4, and SOCKS4a, which adds host names, for both roles.
import { type Destination, parseHost } from "../net/address.js";
import { Ip } from "../net/ip.js";
import { NEED_MORE, type Parsed } from "./parsed.js";

export const VERSION = 4;
export const Command = { connect: 1 } as const;
export const Reply = { granted: 90, rejected: 91, noIdentd: 92, wrongUser: 93 } as const;
/** In bytes, of a user ID or a name. The protocol itself sets no limit. */
export const LONGEST_TEXT = 255;

export const FIXED_LENGTH = 8;
const ADDRESS_OFFSET = 4;
const NOT_SOCKS4 = { error: "not SOCKS4" } as const;

export interface Request {
  readonly command: number;
  /** Undefined when the client sent a name that is not a host name. */
  readonly destination: Destination | undefined;
  readonly userId: string;
}

/** Anything but an IPv4 address goes as a name, which takes a SOCKS4a server. */
export function encodeRequest(command: number, { host, port }: Destination, userId: string): Buffer {
  const fixed = Buffer.from([VERSION, command, port >> 8, port & 0xff, 0, 0, 0, 0]);
  const isAddress = typeof host !== "string" && host.family === 4;
  if (isAddress) host.write(fixed, ADDRESS_OFFSET);
  if (isAddress && !announcesName(fixed)) return Buffer.concat([fixed, Buffer.from(`${userId}\0`)]);
  fixed.writeUInt32BE(1, ADDRESS_OFFSET);
  return Buffer.concat([fixed, Buffer.from(`${userId}\0${host}\0`)]);
}

export function parseRequest(bytes: Buffer): Parsed<Request> {
  if (bytes.length >= 1 && bytes[0] !== VERSION) return NOT_SOCKS4;
  const user = parseText(bytes, FIXED_LENGTH);
  if (!("value" in user)) return user;
  const name = announcesName(bytes) ? parseText(bytes, user.used) : undefined;
  if (name && !("value" in name)) return name;
  const host = name ? parseHost(name.value) : Ip.read(bytes, ADDRESS_OFFSET, 4);
  const destination = host === undefined ? undefined : { host, port: bytes.readUInt16BE(2) };
  return { value: { command: bytes.readUInt8(1), destination, userId: user.value }, used: (name ?? user).used };
}

export function encodeReply(code: number): Buffer {
  return Buffer.from([0, code, 0, 0, 0, 0, 0, 0]);
}

/** Yields the reply code. The first byte should be 0, but some servers repeat the version. */
export function parseReply(bytes: Buffer): Parsed<number> {
  if (bytes.length >= 1 && bytes[0] !== 0 && bytes[0] !== VERSION) return NOT_SOCKS4;
  return bytes.length < FIXED_LENGTH ? NEED_MORE : { value: bytes.readUInt8(1), used: FIXED_LENGTH };
}

/** The addresses from 0.0.0.1 to 0.0.0.255 do. */
export function announcesName(bytes: Buffer): boolean {
  const address = bytes.readUInt32BE(ADDRESS_OFFSET);
  return address >= 1 && address <= 0xff;
}

function parseText(bytes: Buffer, from: number): Parsed<string> {
  const room = bytes.subarray(from, from + LONGEST_TEXT + 1);
  const length = room.indexOf(0);
  if (length !== -1) return { value: room.toString("utf8", 0, length), used: from + length + 1 };
  return room.length > LONGEST_TEXT ? { error: `a SOCKS4 user ID or name over ${LONGEST_TEXT} bytes` } : NEED_MORE;
}
