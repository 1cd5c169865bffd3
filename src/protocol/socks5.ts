// SOCKS5 (RFC 1928) and its password exchange (RFC 1929), for both roles.
import type { Destination } from "../net/address.js";
import type { Reason } from "../net/failure.js";
import { Ip } from "../net/ip.js";
import { NEED_MORE, type Parsed } from "./parsed.js";
import { addressEnd, encodeAddress, readAddress } from "./socks5-address.js";

export const VERSION = 5;
export const Method = { none: 0, password: 2, unacceptable: 0xff } as const;
export const Command = { connect: 1, associate: 3 } as const;
export const Reply = { succeeded: 0, generalFailure: 1, commandNotSupported: 7, addressNotSupported: 8 } as const;

const PASSWORD_VERSION = 1;
const ADDRESS_OFFSET = 3;
const NOWHERE = { host: new Ip(0, 0, 0xffff, 0), port: 0 };
const NOT_SOCKS5 = { error: "not SOCKS5" } as const;

const REFUSALS: ReadonlyArray<{ code: number; reason: Reason; text: string }> = [
  { code: 1, reason: "other", text: "general failure" },
  { code: 2, reason: "denied", text: "not allowed by its rules" },
  { code: 3, reason: "network-unreachable", text: "network unreachable" },
  { code: 4, reason: "host-unreachable", text: "host unreachable" },
  { code: 5, reason: "refused", text: "connection refused" },
  { code: 6, reason: "timeout", text: "TTL expired" },
  { code: 7, reason: "other", text: "command not supported" },
  { code: 8, reason: "unsupported-address", text: "address type not supported" },
];

export interface Credentials {
  readonly username: string;
  readonly password: string;
}

export interface Request {
  readonly command: number;
  /** Undefined when the client sent a name that is not a host name, or an unknown kind of address. */
  readonly destination: Destination | undefined;
}

export function explainReply(code: number): { reason: Reason; text: string } {
  return REFUSALS.find((refusal) => refusal.code === code) ?? { reason: "other", text: `reply code ${code}` };
}

export function replyFor(reason: Reason): number {
  return REFUSALS.find((refusal) => refusal.reason === reason)?.code ?? Reply.generalFailure;
}

export function encodeGreeting(methods: readonly number[]): Buffer {
  return Buffer.from([VERSION, methods.length, ...methods]);
}

/** Yields the methods on offer. */
export function parseGreeting(bytes: Buffer): Parsed<Buffer> {
  if (bytes.length >= 1 && bytes[0] !== VERSION) return NOT_SOCKS5;
  const used = 2 + (bytes[1] ?? 0);
  return bytes.length < used ? NEED_MORE : { value: bytes.subarray(2, used), used };
}

export function encodeChoice(method: number): Buffer {
  return Buffer.from([VERSION, method]);
}

export function parseChoice(bytes: Buffer): Parsed<number> {
  if (bytes.length >= 1 && bytes[0] !== VERSION) return NOT_SOCKS5;
  return bytes.length < 2 ? NEED_MORE : { value: bytes.readUInt8(1), used: 2 };
}

export function encodeCredentials({ username, password }: Credentials): Buffer {
  const name = Buffer.from(username);
  const secret = Buffer.from(password);
  return Buffer.from([PASSWORD_VERSION, name.length, ...name, secret.length, ...secret]);
}

export function parseCredentials(bytes: Buffer): Parsed<Credentials> {
  if (bytes.length >= 1 && bytes[0] !== PASSWORD_VERSION) return { error: "not a SOCKS5 user name and password" };
  const nameEnd = 2 + (bytes[1] ?? 0);
  const used = nameEnd + 1 + (bytes[nameEnd] ?? 0);
  if (bytes.length < used) return NEED_MORE;
  const value = { username: bytes.toString("utf8", 2, nameEnd), password: bytes.toString("utf8", nameEnd + 1, used) };
  return { value, used };
}

export function encodeVerdict(accepted: boolean): Buffer {
  return Buffer.from([PASSWORD_VERSION, accepted ? 0 : 1]);
}

/** Ignores the version, which some servers give as 5. */
export function parseVerdict(bytes: Buffer): Parsed<boolean> {
  return bytes.length < 2 ? NEED_MORE : { value: bytes[1] === 0, used: 2 };
}

export function encodeRequest(command: number, to: Destination): Buffer {
  const bytes = encodeAddress(to, ADDRESS_OFFSET);
  bytes[0] = VERSION;
  bytes[1] = command;
  bytes[2] = 0;
  return bytes;
}

export function parseRequest(bytes: Buffer): Parsed<Request> {
  if (bytes.length >= 1 && bytes[0] !== VERSION) return NOT_SOCKS5;
  if (bytes.length <= ADDRESS_OFFSET) return NEED_MORE;
  const command = bytes.readUInt8(1);
  const used = addressEnd(bytes, ADDRESS_OFFSET);
  if (used === undefined) return { value: { command, destination: undefined }, used: ADDRESS_OFFSET + 1 };
  if (bytes.length < used) return NEED_MORE;
  return { value: { command, destination: readAddress(bytes, ADDRESS_OFFSET, used) }, used };
}

export function encodeReply(code: number, bound: Destination = NOWHERE): Buffer {
  return encodeRequest(code, bound);
}

/** Yields the reply code. A refusal needs no address behind it, because some servers send none. */
export function parseReply(bytes: Buffer): Parsed<number> {
  if (bytes.length >= 1 && bytes[0] !== VERSION) return NOT_SOCKS5;
  if (bytes.length >= 2 && bytes[1] !== Reply.succeeded) return { value: bytes.readUInt8(1), used: 2 };
  if (bytes.length <= ADDRESS_OFFSET) return NEED_MORE;
  const used = addressEnd(bytes, ADDRESS_OFFSET);
  if (used === undefined) return { error: `a SOCKS5 reply with address type ${bytes[ADDRESS_OFFSET]}` };
  return bytes.length < used ? NEED_MORE : { value: Reply.succeeded, used };
}

/** The same, with the address that a success names. */
export function parseBoundReply(bytes: Buffer): Parsed<{ code: number; bound: Destination | undefined }> {
  const parsed = parseReply(bytes);
  if (!("value" in parsed)) return parsed;
  const { value: code, used } = parsed;
  const bound = code === Reply.succeeded ? readAddress(bytes, ADDRESS_OFFSET, used) : undefined;
  return { value: { code, bound }, used };
}
