// SOCKS5 (RFC 1928) and its password exchange (RFC 1929), for both roles.
import { type Destination, parseHost } from "../net/address.js";
import type { Reason } from "../net/failure.js";
import { Ip } from "../net/ip.js";
import { NEED_MORE, type Parsed } from "./parsed.js";

export const VERSION = 5;
export const Method = { none: 0, password: 2, unacceptable: 0xff } as const;
export const Command = { connect: 1 } as const;
export const Reply = { succeeded: 0, generalFailure: 1, commandNotSupported: 7, addressNotSupported: 8 } as const;

const PASSWORD_VERSION = 1;
const AddressType = { ipv4: 1, name: 3, ipv6: 4 } as const;
const ADDRESS_OFFSET = 4;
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

export function encodeRequest(command: number, { host, port }: Destination): Buffer {
  const named = typeof host === "string";
  const bytes = Buffer.allocUnsafe(ADDRESS_OFFSET + (named ? 1 + host.length : host.bits / 8) + 2);
  bytes[0] = VERSION;
  bytes[1] = command;
  bytes[2] = 0;
  if (named) {
    bytes[3] = AddressType.name;
    bytes[4] = host.length;
    bytes.write(host, 5, "latin1");
  } else {
    bytes[3] = host.family === 4 ? AddressType.ipv4 : AddressType.ipv6;
    host.write(bytes, ADDRESS_OFFSET);
  }
  bytes.writeUInt16BE(port, bytes.length - 2);
  return bytes;
}

export function parseRequest(bytes: Buffer): Parsed<Request> {
  if (bytes.length >= 1 && bytes[0] !== VERSION) return NOT_SOCKS5;
  if (bytes.length < ADDRESS_OFFSET) return NEED_MORE;
  const command = bytes.readUInt8(1);
  const used = messageLength(bytes);
  if (used === undefined) return { value: { command, destination: undefined }, used: ADDRESS_OFFSET };
  if (bytes.length < used) return NEED_MORE;
  const host =
    bytes[3] === AddressType.name
      ? parseHost(bytes.toString("latin1", ADDRESS_OFFSET + 1, used - 2))
      : Ip.read(bytes, ADDRESS_OFFSET, bytes[3] === AddressType.ipv4 ? 4 : 6);
  const destination = host === undefined ? undefined : { host, port: bytes.readUInt16BE(used - 2) };
  return { value: { command, destination }, used };
}

export function encodeReply(code: number): Buffer {
  return Buffer.from([VERSION, code, 0, AddressType.ipv4, 0, 0, 0, 0, 0, 0]);
}

/** Yields the reply code. A refusal needs no address behind it, because some servers send none. */
export function parseReply(bytes: Buffer): Parsed<number> {
  if (bytes.length >= 1 && bytes[0] !== VERSION) return NOT_SOCKS5;
  if (bytes.length >= 2 && bytes[1] !== Reply.succeeded) return { value: bytes.readUInt8(1), used: 2 };
  if (bytes.length < ADDRESS_OFFSET) return NEED_MORE;
  const used = messageLength(bytes);
  if (used === undefined) return { error: `a SOCKS5 reply with address type ${bytes[3]}` };
  return bytes.length < used ? NEED_MORE : { value: Reply.succeeded, used };
}

/** The length of a request or a reply, as far as it can be told yet. */
function messageLength(bytes: Buffer): number | undefined {
  switch (bytes[3]) {
    case AddressType.ipv4:
      return ADDRESS_OFFSET + 4 + 2;
    case AddressType.ipv6:
      return ADDRESS_OFFSET + 16 + 2;
    case AddressType.name:
      return ADDRESS_OFFSET + 1 + (bytes[ADDRESS_OFFSET] ?? 0) + 2;
    default:
      return undefined;
  }
}
