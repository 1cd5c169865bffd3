// The TLS ClientHello (RFC 8446, section 4.1.2), however it is split over records.
import { NEED_MORE, type Parsed } from "./parsed.js";

export const LONGEST_HELLO = 64 * 1024;
/** The hello with its record headers, of which a hello cut into tiny records has many. */
const LONGEST_FLIGHT = 2 * LONGEST_HELLO;

export const HANDSHAKE_RECORD = 22;
const RECORD_HEADER = 5;
const MESSAGE_HEADER = 4;
const CLIENT_HELLO = 1;
const VERSION_AND_RANDOM = 34;
const MOST_PROTOCOLS = 16;
const Extension = { serverName: 0, alpn: 16, earlyData: 42 } as const;
const MALFORMED = { error: "not a TLS hello" } as const;

export interface ClientHello {
  /** As the client wrote it: any bytes at all. */
  readonly serverName: string | undefined;
  readonly alpn: readonly string[];
  /** Application data follows, which a server may act on before it has answered. */
  readonly earlyData: boolean;
}

/** Reads whole records up to the end of the hello. */
export function parseHelloRecords(bytes: Buffer): Parsed<ClientHello> {
  let used = 0;
  let carried = 0;
  let wanted: number | undefined;
  while (wanted === undefined || carried < wanted) {
    if ((bytes[used] ?? HANDSHAKE_RECORD) !== HANDSHAKE_RECORD || (bytes[used + 1] ?? 3) !== 3) return MALFORMED;
    if (bytes.length < used + RECORD_HEADER) return NEED_MORE;
    const length = bytes.readUInt16BE(used + 3);
    used += RECORD_HEADER + length;
    carried += length;
    if (length === 0 || used > LONGEST_FLIGHT) return MALFORMED;
    if (bytes.length < used) return NEED_MORE;
    if (wanted === undefined && carried >= MESSAGE_HEADER) {
      const start = joinRecords(bytes, used, carried);
      wanted = MESSAGE_HEADER + start.readUIntBE(1, 3);
      if (start[0] !== CLIENT_HELLO || wanted > MESSAGE_HEADER + LONGEST_HELLO) return MALFORMED;
    }
  }
  if (carried > wanted) return MALFORMED;
  const value = readHello(joinRecords(bytes, used, carried));
  return value ? { value, used } : MALFORMED;
}

/** The same without records, as QUIC carries it. */
export function parseHelloMessage(bytes: Buffer): Parsed<ClientHello> {
  if ((bytes[0] ?? CLIENT_HELLO) !== CLIENT_HELLO) return MALFORMED;
  const used = bytes.length < MESSAGE_HEADER ? Infinity : MESSAGE_HEADER + bytes.readUIntBE(1, 3);
  if (bytes.length < used) return NEED_MORE;
  const value = readHello(bytes.subarray(0, used));
  return value ? { value, used } : MALFORMED;
}

function joinRecords(bytes: Buffer, end: number, carried: number): Buffer {
  if (end === RECORD_HEADER + carried) return bytes.subarray(RECORD_HEADER, end);
  const joined = Buffer.allocUnsafe(carried);
  for (let at = 0, filled = 0; at < end; ) {
    const next = at + RECORD_HEADER + bytes.readUInt16BE(at + 3);
    filled += bytes.copy(joined, filled, at + RECORD_HEADER, next);
    at = next;
  }
  return joined;
}

/** Where the vector at `at`, which starts with a length of `width` bytes, ends. Infinity if beyond `limit`. */
function vectorEnd(bytes: Buffer, at: number, width: 1 | 2, limit: number): number {
  const end = at + width > limit ? Infinity : at + width + bytes.readUIntBE(at, width);
  return end > limit ? Infinity : end;
}

function readHello(message: Buffer): ClientHello | undefined {
  const sessionEnd = vectorEnd(message, MESSAGE_HEADER + VERSION_AND_RANDOM, 1, message.length);
  const ciphersEnd = vectorEnd(message, sessionEnd, 2, message.length);
  const compressionEnd = vectorEnd(message, ciphersEnd, 1, message.length);
  const hasExtensions = compressionEnd !== message.length;
  if (hasExtensions && vectorEnd(message, compressionEnd, 2, message.length) !== message.length) return undefined;

  let serverName: string | undefined;
  let alpn: string[] = [];
  let earlyData = false;
  for (let at = compressionEnd + 2; at < message.length; ) {
    const end = vectorEnd(message, at + 2, 2, message.length);
    if (end === Infinity) return undefined;
    const type = message.readUInt16BE(at);
    if (type === Extension.serverName) serverName ??= readServerName(message, at + 4, end);
    else if (type === Extension.alpn) alpn = readProtocols(message, at + 4, end);
    else if (type === Extension.earlyData) earlyData = true;
    at = end;
  }
  return { serverName, alpn, earlyData };
}

function readServerName(message: Buffer, start: number, limit: number): string | undefined {
  const isHostName = message[start + 2] === 0;
  const end = vectorEnd(message, start + 3, 2, limit);
  return isHostName && end !== Infinity ? message.toString("latin1", start + 5, end) : undefined;
}

function readProtocols(message: Buffer, start: number, limit: number): string[] {
  const names: string[] = [];
  for (let at = start + 2; names.length < MOST_PROTOCOLS; ) {
    const end = vectorEnd(message, at, 1, limit);
    if (end === Infinity) break;
    names.push(message.toString("latin1", at + 1, end));
    at = end;
  }
  return names;
}
