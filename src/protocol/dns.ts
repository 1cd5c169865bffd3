// Reads DNS messages in place. What others wrote is never decoded and encoded again, which would damage labels that
// hold dots or bytes beyond ASCII, and records of unknown types.
import { lengthPrefix, parsePrefixed } from "./prefixed.js";

export const HEADER = 12;
export const Type = {
  A: 1,
  NS: 2,
  SOA: 6,
  PTR: 12,
  AAAA: 28,
  OPT: 41,
  DS: 43,
  DNSKEY: 48,
  SVCB: 64,
  HTTPS: 65,
  IXFR: 251,
  AXFR: 252,
  ANY: 255,
} as const;
export const Flag = { answer: 0x8000, opcode: 0x7800, truncated: 0x200, recursionDesired: 0x100 } as const;
/** Where the header has the size of each section. */
export const Count = { questions: 4, answers: 6, authorities: 8, additionals: 10 } as const;

const INTERNET = 1;
const LONGEST_NAME = 255;
const LONGEST_LABEL = 63;
const POINTER = 0xc0;
const DNSSEC_OK = 0x8000;

export interface DnsQuery {
  readonly bytes: Buffer;
  /** In lower case, with no final dot. `?` stands for each byte that no host name has, a dot within a label too. */
  readonly name: string;
  readonly type: number;
  /** A standard query about the Internet, as against an update or a question about the server itself. */
  readonly isOrdinary: boolean;
  readonly wantsRecursion: boolean;
  readonly questionEnd: number;
  readonly edns: { readonly udpSize: number; readonly version: number; readonly dnssecOk: boolean } | undefined;
}

export interface RecordPlace {
  readonly type: number;
  readonly start: number;
  /** Where its type is, behind its name. */
  readonly fields: number;
  readonly end: number;
  readonly isAdditional: boolean;
}

/** Undefined unless it is a whole query with one question. The result shares `bytes`. */
export function readQuery(bytes: Buffer): DnsQuery | undefined {
  if (!startsAsQuery(bytes)) return undefined;
  const labels: string[] = [];
  let at = HEADER;
  for (let length = bytes[at]; length !== 0; length = bytes[at]) {
    if (length === undefined || length > LONGEST_LABEL || at + length + 2 - HEADER > LONGEST_NAME) return undefined;
    labels.push(bytes.toString("latin1", at + 1, at + 1 + length).replace(/[^\w-]/g, "?"));
    at += 1 + length;
  }
  const questionEnd = at + 5;
  const [opt, ...moreOpts] = findRecords(bytes)?.filter(({ type }) => type === Type.OPT) ?? [undefined, undefined];
  if (moreOpts.length > 0 || (opt && (!opt.isAdditional || opt.fields !== opt.start + 1))) return undefined;
  const flags = bytes.readUInt16BE(2);
  return {
    bytes,
    name: labels.join(".").toLowerCase(),
    type: bytes.readUInt16BE(at + 1),
    isOrdinary: (flags & Flag.opcode) === 0 && bytes.readUInt16BE(at + 3) === INTERNET,
    wantsRecursion: (flags & Flag.recursionDesired) !== 0,
    questionEnd,
    edns: opt && {
      udpSize: bytes.readUInt16BE(opt.fields + 2),
      version: bytes.readUInt8(opt.fields + 5),
      dnssecOk: (bytes.readUInt16BE(opt.fields + 6) & DNSSEC_OK) !== 0,
    },
  };
}

/** Judges by the header alone. */
export function startsAsQuery(bytes: Buffer): boolean {
  return bytes.length >= HEADER && !hasFlag(bytes, Flag.answer) && bytes.readUInt16BE(Count.questions) === 1;
}

export function hasFlag(message: Buffer, flag: number): boolean {
  return (message.readUInt16BE(2) & flag) !== 0;
}

/** The records behind the questions, or undefined if the message is cut short. */
export function findRecords(message: Buffer): RecordPlace[] | undefined {
  let at = HEADER;
  for (let left = message.readUInt16BE(Count.questions); left > 0; left--) {
    at = skipName(message, at) + 4;
    if (at > message.length) return undefined;
  }
  const main = message.readUInt16BE(Count.answers) + message.readUInt16BE(Count.authorities);
  const records: RecordPlace[] = [];
  while (records.length < main + message.readUInt16BE(Count.additionals)) {
    const fields = skipName(message, at);
    const end = fields + 10 > message.length ? Infinity : fields + 10 + message.readUInt16BE(fields + 8);
    if (end > message.length) return undefined;
    records.push({ type: message.readUInt16BE(fields), start: at, fields, end, isAdditional: records.length >= main });
    at = end;
  }
  return records;
}

/** Follows no pointer, so it cannot loop. */
function skipName(message: Buffer, start: number): number {
  for (let at = start; ; ) {
    const length = message[at] ?? LONGEST_LABEL + 1;
    if (length === 0) return at + 1;
    if (length >= POINTER) return at + 2;
    if (length > LONGEST_LABEL) return Infinity;
    at += 1 + length;
  }
}

/** Whatever its ID. A server may leave the question out of an error. */
export function answersQuestion(answer: Buffer, { bytes, questionEnd }: DnsQuery): boolean {
  if (answer.length < HEADER || !hasFlag(answer, Flag.answer)) return false;
  const questions = answer.readUInt16BE(Count.questions);
  if (questions === 0) return hasFlag(answer, 0xf);
  if (questions > 1 || answer.length < questionEnd) return false;
  const nameEnd = questionEnd - 4;
  const name = (message: Buffer): string => message.toString("latin1", HEADER, nameEnd).toLowerCase();
  return name(answer) === name(bytes) && answer.readUInt32BE(nameEnd) === bytes.readUInt32BE(nameEnd);
}

/** A copy of a message, as TCP carries it. */
export function frame(message: Buffer): Buffer {
  return Buffer.concat([lengthPrefix(message.length), message]);
}

export const parseFrame = parsePrefixed;
