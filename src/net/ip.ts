import { createRequire } from "node:module";

// Required rather than imported: importing a CommonJS package starts Node's export scanner, which costs megabytes.
const ipaddr: typeof import("ipaddr.js") = createRequire(import.meta.url)("ipaddr.js");

const MAPPED = 0xffff;
const OCTET = "(25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)";
const DOTTED_QUAD = new RegExp(`^${OCTET}\\.${OCTET}\\.${OCTET}\\.${OCTET}$`);
/** The library also takes long groups, and octal or hexadecimal IPv4 at the end, which programs read differently. */
const PLAIN_IPV6 = new RegExp(`^(?:[\\da-f]{0,4}:){2,8}(?:[\\da-f]{0,4}|(?:${OCTET}\\.){3}${OCTET})$`, "i");

/**
 * An IP address as four signed 32-bit words, most significant first. IPv4 is held in its mapped form, so
 * `::ffff:1.2.3.4` and `1.2.3.4` are one value.
 */
export class Ip {
  readonly w0: number;
  readonly w1: number;
  readonly w2: number;
  readonly w3: number;

  constructor(w0: number, w1: number, w2: number, w3: number) {
    this.w0 = w0;
    this.w1 = w1;
    this.w2 = w2;
    this.w3 = w3;
  }

  /** Accepts dotted-quad IPv4 and plain IPv6 only: no brackets, zones, octal or shortened IPv4. */
  static parse(text: string): Ip | undefined {
    const quad = DOTTED_QUAD.exec(text);
    if (quad) {
      const word = quad.slice(1).reduce((sum, octet) => (sum << 8) | Number(octet), 0);
      return new Ip(0, 0, MAPPED, word);
    }
    if (!PLAIN_IPV6.test(text) || !ipaddr.IPv6.isValid(text)) return undefined;
    // The library would read `::1.2.3.4` as a mapped address.
    const unambiguous = text.replace(/^::(?=[\d.]+$)/, "::0:");
    return Ip.read(Buffer.from(ipaddr.IPv6.parse(unambiguous).toByteArray()), 0, 6);
  }

  static read(bytes: Buffer, offset: number, family: 4 | 6): Ip {
    const first = bytes.readInt32BE(offset);
    if (family === 4) return new Ip(0, 0, MAPPED, first);
    return new Ip(first, bytes.readInt32BE(offset + 4), bytes.readInt32BE(offset + 8), bytes.readInt32BE(offset + 12));
  }

  get family(): 4 | 6 {
    return this.w2 === MAPPED && this.w0 === 0 && this.w1 === 0 ? 4 : 6;
  }

  get bits(): 32 | 128 {
    return this.family === 4 ? 32 : 128;
  }

  /** `0.0.0.0` or `::`. */
  get isAny(): boolean {
    return this.equals(ANY_IPV4) || this.equals(ANY_IPV6);
  }

  /** Writes 4 or 16 bytes and returns the offset behind them. */
  write(bytes: Buffer, offset: number): number {
    if (this.family === 4) return bytes.writeInt32BE(this.w3, offset);
    bytes.writeInt32BE(this.w0, offset);
    bytes.writeInt32BE(this.w1, offset + 4);
    bytes.writeInt32BE(this.w2, offset + 8);
    return bytes.writeInt32BE(this.w3, offset + 12);
  }

  equals(other: Ip): boolean {
    return this.w3 === other.w3 && this.w2 === other.w2 && this.w1 === other.w1 && this.w0 === other.w0;
  }

  /** Keeps the first `length` bits, counted within this address's own family. */
  masked(length: number): Ip {
    const kept = length + 128 - this.bits;
    return new Ip(
      this.w0 & leadingBits(kept),
      this.w1 & leadingBits(kept - 32),
      this.w2 & leadingBits(kept - 64),
      this.w3 & leadingBits(kept - 96),
    );
  }

  toString(): string {
    const { w3 } = this;
    if (this.family === 4) return `${w3 >>> 24}.${(w3 >>> 16) & 255}.${(w3 >>> 8) & 255}.${w3 & 255}`;
    const groups = [this.w0, this.w1, this.w2, w3].flatMap((word) => [word >>> 16, word & 0xffff]);
    return new ipaddr.IPv6(groups).toRFC5952String();
  }
}

export const LOOPBACK: Ip = new Ip(0, 0, MAPPED, 0x7f000001);
export const ANY_IPV4: Ip = new Ip(0, 0, MAPPED, 0);
/** A listener there takes both families. */
export const ANY_IPV6: Ip = new Ip(0, 0, 0, 0);

function leadingBits(count: number): number {
  if (count <= 0) return 0;
  return count >= 32 ? -1 : -1 << (32 - count);
}

/** A network. It holds addresses of its own family only. */
export class Prefix {
  readonly network: Ip;
  readonly length: number;
  readonly hadHostBits: boolean;

  constructor(ip: Ip, length: number) {
    this.network = ip.masked(length);
    this.length = length;
    this.hadHostBits = !this.network.equals(ip);
  }

  /** Reads `ADDRESS` or `ADDRESS/LENGTH`. */
  static parse(text: string): Prefix | undefined {
    const [, address = "", lengthText] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
    const ip = Ip.parse(address);
    if (!ip) return undefined;
    if (lengthText === undefined) return new Prefix(ip, ip.bits);
    const writtenAsMapped = ip.family === 4 && address.includes(":");
    const length = Number(lengthText) - (writtenAsMapped ? 96 : 0);
    return length >= 0 && length <= ip.bits ? new Prefix(ip, length) : undefined;
  }

  contains(ip: Ip): boolean {
    return ip.family === this.network.family && ip.masked(this.length).equals(this.network);
  }

  toString(): string {
    return `${this.network}/${this.length}`;
  }
}
