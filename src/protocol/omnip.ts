// The messages of omnip 0.7, which are those of rstun 0.7: a length, and a body in bincode's standard form.
import { drops } from "../net/udp/drops.js";
import type { FrameWriter } from "./framed.js";
import { NEED_MORE, type Parsed } from "./parsed.js";
import { lengthPrefix, parsePrefixed } from "./prefixed.js";

/** It has no ALPN. */
export const TRANSPORT = { alpn: [], closeCode: 1 } as const;
export const IDLE_SECONDS = { least: 1, usual: 120, most: 86_400 } as const;
export const LONGEST_PASSWORD = 1024;

const LONGEST_BODY = 2 * LONGEST_PASSWORD;
/** omnip gives up a stream that brings a longer one. */
const LONGEST_DATAGRAM = 1500;
const Kind = { login: 0, datagram: 1, failure: 2, success: 3 } as const;
/** A number from here on is this byte and two more. */
const WIDE = 0xfb;
const NOT_OMNIP = { error: "not a message of omnip 0.7" } as const;

export type Network = "tcp" | "udp";

export interface Login {
  readonly password: string;
  /** Undefined if it asks for more than omnip's clients do: to choose addresses, or to have the server listen. */
  readonly network: Network | undefined;
}

export const SUCCESS = frame([Kind.success]);
/** Comes before each datagram from the client. It names no address. */
const FORWARD = frame([Kind.datagram, 0]);

export function encodeLogin(password: string, network: Network): Buffer {
  // A fixed, outward tunnel from 127.0.0.1:0, without which the server crashes, to the server's own choice.
  const tunnel = [0, 1, 1, 0, 127, 0, 0, 1, 0, 0, network === "udp" ? 1 : 0];
  return frame([Kind.login, ...text(password), ...tunnel]);
}

export function encodeFailure(why: string): Buffer {
  return frame([Kind.failure, ...text(why)]);
}

export function parseLogin(bytes: Buffer): Parsed<Login> {
  const framed = parseFrame(bytes);
  if (!("value" in framed)) return framed;
  const password = framed.value[0] === Kind.login && parseText(framed.value.subarray(1));
  if (!password) return NOT_OMNIP;
  return { value: { password: password.text, network: plainTunnel(password.rest) }, used: framed.used };
}

/** Yields why the server refuses, or undefined if it does not. */
export function parseVerdict(bytes: Buffer): Parsed<string | undefined> {
  const framed = parseFrame(bytes);
  if (!("value" in framed)) return framed;
  const { value: body, used } = framed;
  if (body[0] === Kind.success) return { value: undefined, used };
  const why = body[0] === Kind.failure && parseText(body.subarray(1));
  return why ? { value: why.text, used } : NOT_OMNIP;
}

export function writeDatagram(writer: FrameWriter, payload: Buffer, from: "client" | "server"): void {
  const length = lengthPrefix(payload.length);
  if (payload.length > LONGEST_DATAGRAM) drops.oversize++;
  else if (from === "client") writer.write(FORWARD, length, payload);
  else writer.write(length, payload);
}

export function parseClientDatagram(bytes: Buffer): Parsed<Buffer> {
  if (bytes.length < FORWARD.length) return NEED_MORE;
  if (FORWARD.compare(bytes, 0, FORWARD.length) !== 0) return { error: "not a datagram for the server's own choice" };
  const parsed = parsePrefixed(bytes.subarray(FORWARD.length));
  return "value" in parsed ? { value: parsed.value, used: FORWARD.length + parsed.used } : parsed;
}

export const parseServerDatagram = parsePrefixed;

function frame(body: readonly number[]): Buffer {
  return Buffer.from([0, 0, body.length >> 8, body.length & 0xff, ...body]);
}

function text(words: string): number[] {
  const bytes = Buffer.from(words);
  const { length } = bytes;
  return [...(length < WIDE ? [length] : [WIDE, length & 0xff, length >> 8]), ...bytes];
}

function parseFrame(bytes: Buffer): Parsed<Buffer> {
  if (bytes.length < 4) return NEED_MORE;
  const length = bytes.readUInt32BE(0);
  if (length > LONGEST_BODY) return NOT_OMNIP;
  return bytes.length < 4 + length ? NEED_MORE : { value: bytes.subarray(4, 4 + length), used: 4 + length };
}

function parseText(bytes: Buffer): { text: string; rest: Buffer } | undefined {
  const [first] = bytes;
  const start = first === WIDE ? 3 : 1;
  if (first === undefined || first > WIDE || bytes.length < start) return undefined;
  const end = start + (first === WIDE ? bytes.readUInt16LE(1) : first);
  return end > bytes.length ? undefined : { text: bytes.toString("utf8", start, end), rest: bytes.subarray(end) };
}

function plainTunnel(bytes: Buffer): Network | undefined {
  const [isDynamic, isOutward, hasOwnAddress, isIpv6] = bytes;
  if (isDynamic !== 0 || isOutward !== 1) return undefined;
  const port = 4 + (isIpv6 ? 16 : 4);
  const [choosesAddress, transport] = bytes.subarray(hasOwnAddress ? port + (bytes[port] === WIDE ? 3 : 1) : 3);
  return choosesAddress === 0 && transport !== undefined ? (["tcp", "udp"] as const)[transport] : undefined;
}
