// The TLS hello in a client's QUIC Initial packets (RFC 9001, section 5; RFC 9369), whose keys anyone can derive.
import type { Parsed } from "./parsed.js";
import { type ClientHello, parseHelloMessage } from "./tls-hello.js";
import { parseVarint } from "./varint.js";

const VERSIONS = new Map([
  [0x00000001, { initialType: 0, salt: "38762cf7f55934b34d179ae6a4c80cadccbb7f0a", label: "quic" }],
  [0x6b3343cf, { initialType: 1, salt: "0dede3def700a6db819381be6e269dcbf9bd2ed9", label: "quicv2" }],
]);
const Frame = { padding: 0, ping: 1, crypto: 6 } as const;
const SMALLEST_DATAGRAM = 1200;
const LONGEST_ID = 20;
const LONGEST_HELLO = 16 * 1024;
const MOST_PIECES = 256;
const MOST_PACKETS = 32;
const TAG_BYTES = 16;
const SAMPLE_BYTES = 16;
const MALFORMED = { error: "not a QUIC hello" } as const;

interface Keys {
  readonly key: Buffer;
  readonly iv: Buffer;
  readonly mask: Buffer;
}

/** By its first bytes alone. */
export function isQuicInitial(datagram: Buffer): boolean {
  return datagram.length >= SMALLEST_DATAGRAM && startsInitial(datagram);
}

/** Puts one client's hello together, however it is spread over packets and frames and in whatever order. */
export class QuicHello {
  private keys: Keys | undefined = undefined;
  private readonly pieces: Array<{ readonly offset: number; readonly bytes: Buffer }> = [];
  private packets = 0;

  /** `datagram` is lent. One that starts with another kind of packet, as early data does, is passed over. */
  add(datagram: Buffer): Parsed<ClientHello> {
    for (let rest = datagram; startsInitial(rest); ) {
      const packet = ++this.packets <= MOST_PACKETS && this.open(rest);
      if (!packet || !this.readFrames(packet.frames)) return MALFORMED;
      rest = rest.subarray(packet.used);
    }
    return parseHelloMessage(this.joined());
  }

  private open(packet: Buffer): { frames: Buffer; used: number } | undefined {
    const idEnd = 6 + (packet[5] ?? 0);
    const token = readField(packet, idEnd + 1 + (packet[idEnd] ?? 0));
    const body = token && readField(packet, token.end);
    if (!body || idEnd > 6 + LONGEST_ID || body.bytes.length < 4 + SAMPLE_BYTES) return undefined;
    this.keys ??= deriveKeys(packet.readUInt32BE(1), packet.subarray(6, idEnd));
    const frames = decrypt(packet.subarray(0, body.end), body.end - body.bytes.length, this.keys);
    return frames && { frames, used: body.end };
  }

  /** A first flight has nothing to acknowledge, so there are no other kinds. */
  private readFrames(frames: Buffer): boolean {
    for (let at = 0; at < frames.length; ) {
      const type = frames[at++];
      if (type === Frame.padding || type === Frame.ping) continue;
      const offset = parseVarint(frames, at);
      if (type !== Frame.crypto || "need" in offset) return false;
      const data = readField(frames, at + offset.used);
      if (!data || offset.value + data.bytes.length > LONGEST_HELLO || this.pieces.length >= MOST_PIECES) return false;
      this.pieces.push({ offset: offset.value, bytes: data.bytes });
      at = data.end;
    }
    return true;
  }

  /** As far as there is no gap. */
  private joined(): Buffer {
    const parts: Buffer[] = [];
    let length = 0;
    for (const { offset, bytes } of this.pieces.sort((a, b) => a.offset - b.offset)) {
      if (offset > length) break;
      parts.push(bytes.subarray(length - offset));
      length = Math.max(length, offset + bytes.length);
    }
    return Buffer.concat(parts);
  }
}

function startsInitial(bytes: Buffer): boolean {
  const [first = 0] = bytes;
  return bytes.length > 6 && first >= 0x80 && VERSIONS.get(bytes.readUInt32BE(1))?.initialType === ((first >> 4) & 3);
}

/** Bytes behind their length. */
function readField(bytes: Buffer, at: number): { bytes: Buffer; end: number } | undefined {
  const length = parseVarint(bytes, at);
  if ("need" in length) return undefined;
  const end = at + length.used + length.value;
  return end <= bytes.length ? { bytes: bytes.subarray(at + length.used, end), end } : undefined;
}

function deriveKeys(version: number, connectionId: Buffer): Keys {
  const { createHmac } = process.getBuiltinModule("node:crypto");
  const { salt = "", label = "" } = VERSIONS.get(version) ?? {};
  // HKDF-Expand-Label of TLS 1.3, for one block.
  const expand = (secret: Buffer, name: string, length: number): Buffer => {
    const info = [0, length, 6 + name.length, ...Buffer.from(`tls13 ${name}`), 0, 1];
    return createHmac("sha256", secret).update(Buffer.from(info)).digest().subarray(0, length);
  };
  const secret = expand(createHmac("sha256", Buffer.from(salt, "hex")).update(connectionId).digest(), "client in", 32);
  return {
    key: expand(secret, `${label} key`, 16),
    iv: expand(secret, `${label} iv`, 12),
    mask: expand(secret, `${label} hp`, 16),
  };
}

function decrypt(packet: Buffer, numberAt: number, keys: Keys): Buffer | undefined {
  const { createCipheriv, createDecipheriv } = process.getBuiltinModule("node:crypto");
  const sample = packet.subarray(numberAt + 4, numberAt + 4 + SAMPLE_BYTES);
  const mask = createCipheriv("aes-128-ecb", keys.mask, null).update(sample);
  const first = packet.readUInt8(0) ^ (mask.readUInt8(0) & 0x0f);
  const numberLength = (first & 3) + 1;
  const header = Buffer.from(packet.subarray(0, numberAt + numberLength));
  const nonce = Buffer.from(keys.iv);
  header[0] = first;
  for (let i = 0; i < numberLength; i++) {
    const byte = header.readUInt8(numberAt + i) ^ mask.readUInt8(1 + i);
    const at = nonce.length - numberLength + i;
    header[numberAt + i] = byte;
    nonce[at] = nonce.readUInt8(at) ^ byte;
  }
  const decipher = createDecipheriv("aes-128-gcm", keys.key, nonce);
  decipher.setAAD(header).setAuthTag(packet.subarray(-TAG_BYTES));
  const frames = decipher.update(packet.subarray(header.length, -TAG_BYTES));
  try {
    decipher.final();
    return frames;
  } catch {
    return undefined;
  }
}
