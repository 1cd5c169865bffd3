// UDP payloads in capsules (RFC 9297, section 3; RFC 9298, section 5).
import { NEED_MORE, type Parsed } from "../parsed.js";
import { encodeVarints, parseVarint } from "../varint.js";

export const LONGEST_PAYLOAD = 65_527;
/** The context of a plain UDP payload. Any other belongs to an extension. */
export const PLAIN_CONTEXT = 0;
const DATAGRAM = 0;

/** A UDP payload; or something of an extension, or without a context, that is passed over. */
export type Carried = Buffer | "unknown" | "malformed";

/** What goes before a payload of that length. */
export function capsuleHead(length: number): Buffer {
  return encodeVarints(DATAGRAM, 1 + length, PLAIN_CONTEXT);
}

export function readHttpDatagram(datagram: Buffer): Carried {
  const context = parseVarint(datagram);
  if (!("value" in context)) return "malformed";
  return context.value === PLAIN_CONTEXT ? datagram.subarray(context.used) : "unknown";
}

/** Parses one stream. A capsule of no use is passed over piece by piece, so it may have any length. */
export class CapsuleParser {
  private toSkip = 0;

  /** Whether the stream may end here, if all its bytes have been used. */
  get isBetweenCapsules(): boolean {
    return this.toSkip === 0;
  }

  parse(bytes: Buffer): Parsed<Carried> {
    if (this.toSkip > 0) return this.skip(bytes, this.toSkip, "unknown");
    const type = parseVarint(bytes);
    const length = "value" in type ? parseVarint(bytes, type.used) : type;
    if (!("value" in type && "value" in length)) return NEED_MORE;
    const start = type.used + length.used;
    const end = start + length.value;
    if (type.value !== DATAGRAM) return this.skip(bytes, end, "unknown");
    const carried = readHttpDatagram(bytes.subarray(start, end));
    if (carried === "malformed" && bytes.length < end) return NEED_MORE;
    if (typeof carried === "string") return this.skip(bytes, end, carried);
    const missing = Math.max(0, end - bytes.length);
    if (carried.length + missing > LONGEST_PAYLOAD) return { error: "a datagram too long for UDP" };
    return missing > 0 ? NEED_MORE : { value: carried, used: end };
  }

  private skip(bytes: Buffer, count: number, value: Carried): Parsed<Carried> {
    const used = Math.min(count, bytes.length);
    this.toSkip = count - used;
    return { value, used };
  }
}
