// Field sections (RFC 9204) with no dynamic table, so that no stream ever waits for another. Text is Latin-1.
import { type Headers, LONGEST_HEAD } from "../http.js";
import { Code, Violation } from "./errors.js";
import { decodeHuffman } from "./huffman.js";
import { STATIC_TABLE } from "./static-table.js";

/** What each field counts towards the size of a section, beyond its text (RFC 9114, section 4.2.2). */
const FIELD_OVERHEAD = 32;
const LONGEST_INTEGER_SHIFT = 56;

const Line = { indexed: 0x80, namedByIndex: 0x40, literal: 0x20 } as const;
const SECRET = new Set(["authorization", "proxy-authorization"]);

const UNDECODABLE = new Violation(Code.decompressionFailed, "headers that cannot be decoded");
const DYNAMIC = new Violation(Code.decompressionFailed, "headers that refer to a dynamic table");
export const HEAD_TOO_LONG = new Violation(Code.excessiveLoad, "too long an HTTP head", "stream");

const INDEXES = new Map<string, number[]>();
for (const [index, [name]] of STATIC_TABLE.entries()) INDEXES.set(name, [...(INDEXES.get(name) ?? []), index]);

/** Names must be in lower case. */
export function encodeFields(fields: Headers): Buffer {
  let text = "\0\0";
  for (const [name, value] of fields) {
    const indexes = INDEXES.get(name);
    const whole = indexes?.find((index) => STATIC_TABLE[index]?.[1] === value);
    // Asks whoever passes it on to keep it out of a compression table as well.
    const neverIndexed = SECRET.has(name) ? 0x20 : 0;
    if (whole !== undefined) {
      text += integer(Line.indexed | 0x40, 6, whole);
      continue;
    }
    if (indexes?.[0] !== undefined) text += integer(Line.namedByIndex | neverIndexed | 0x10, 4, indexes[0]);
    else text += integer(Line.literal | (neverIndexed >> 1), 3, name.length) + name;
    text += integer(0, 7, value.length) + value;
  }
  return Buffer.from(text, "latin1");
}

function integer(flags: number, prefixBits: number, value: number): string {
  const full = (1 << prefixBits) - 1;
  if (value < full) return String.fromCharCode(flags | value);
  const bytes = [flags | full];
  let rest = value - full;
  for (; rest >= 0x80; rest >>= 7) bytes.push(0x80 | (rest & 0x7f));
  return String.fromCharCode(...bytes, rest);
}

export function decodeFields(bytes: Buffer): Headers | Violation {
  const section = new Section(bytes);
  const [requiredInserts, base] = [section.integer(8), section.integer(7)];
  if (requiredInserts === undefined || base === undefined) return UNDECODABLE;
  if (requiredInserts !== 0) return DYNAMIC;
  const fields: Array<Headers[number]> = [];
  let size = 0;
  while (section.next !== undefined) {
    const field = decodeLine(section, section.next);
    if (field instanceof Violation) return field;
    size += field[0].length + field[1].length + FIELD_OVERHEAD;
    if (size > LONGEST_HEAD) return HEAD_TOO_LONG;
    fields.push(field);
  }
  return fields;
}

function decodeLine(section: Section, first: number): Headers[number] | Violation {
  if (first & Line.indexed) return first & 0x40 ? (section.entry(6) ?? UNDECODABLE) : DYNAMIC;
  const byIndex = first & Line.namedByIndex;
  if (!(first & (byIndex ? 0x10 : Line.literal))) return DYNAMIC;
  const name = byIndex ? section.entry(4)?.[0] : section.string(3);
  const value = section.string(7);
  return name === undefined || value === undefined ? UNDECODABLE : [name, value];
}

/** Each method takes one item whose first byte has `prefixBits` for it, or gives undefined if there is no such item. */
class Section {
  private readonly bytes: Buffer;
  private at = 0;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
  }

  get next(): number | undefined {
    return this.bytes[this.at];
  }

  integer(prefixBits: number): number | undefined {
    const full = (1 << prefixBits) - 1;
    const first = this.bytes[this.at++];
    if (first === undefined) return undefined;
    let value = first & full;
    if (value < full) return value;
    for (let shift = 0; shift <= LONGEST_INTEGER_SHIFT; shift += 7) {
      const byte = this.bytes[this.at++];
      if (byte === undefined) return undefined;
      value += (byte & 0x7f) * 2 ** shift;
      if (byte < 0x80) return value;
    }
    return undefined;
  }

  entry(prefixBits: number): Headers[number] | undefined {
    const index = this.integer(prefixBits);
    return index === undefined ? undefined : STATIC_TABLE[index];
  }

  string(prefixBits: number): string | undefined {
    const isHuffman = (this.next ?? 0) & (1 << prefixBits);
    const length = this.integer(prefixBits);
    if (length === undefined || this.at + length > this.bytes.length) return undefined;
    const bytes = this.bytes.subarray(this.at, this.at + length);
    this.at += length;
    return isHuffman ? decodeHuffman(bytes) : bytes.toString("latin1");
  }
}
