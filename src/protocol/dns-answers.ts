// Makes DNS answers, and cuts those of others. Names point only backwards, so cutting off the end damages none.
import { createRequire } from "node:module";
import type { Ip } from "../net/ip.js";
import { Count, type DnsQuery, Flag, findRecords, HEADER, hasFlag, Type } from "./dns.js";

const dns: typeof import("dns-packet") = createRequire(import.meta.url)("dns-packet");

export const Code = { noError: 0, formatError: 1, serverFailure: 2, noSuchName: 3, badVersion: 16 } as const;

const RECURSION_AVAILABLE = 0x80;
const CHECKING_DISABLED = 0x10;
const UdpSize = { classic: 512, offered: 1232, most: 4096 } as const;
/** Short, so that clients soon have real addresses again once the gateway is taken away. */
const TTL_SECONDS = 5;
const NAME_OF_QUESTION = Buffer.of(0xc0, HEADER);

/** Each of `data` is an address, or the name that a PTR record gives. The question is repeated byte for byte. */
export function makeAnswer(query: DnsQuery, code: number, data: ReadonlyArray<Ip | string> = []): Buffer {
  const { bytes, questionEnd, edns } = query;
  if (edns && edns.version > 0 && code !== Code.badVersion) return makeAnswer(query, Code.badVersion);
  const head = headerFor(bytes, code & 0xf);
  head.writeUInt16BE(1, Count.questions);
  head.writeUInt16BE(data.length, Count.answers);
  head.writeUInt16BE(edns ? 1 : 0, Count.additionals);
  const opt = edns ? [encodeOpt(code >> 4, edns.dnssecOk)] : [];
  return Buffer.concat([head, bytes.subarray(HEADER, questionEnd), ...data.flatMap(encodeRecord), ...opt]);
}

/** Undefined for what must not be answered: a scrap, or an answer, which could start an endless exchange. */
export function formatError(message: Buffer): Buffer | undefined {
  return message.length < HEADER || hasFlag(message, Flag.answer) ? undefined : headerFor(message, Code.formatError);
}

/** An answer that is too long for the client's datagram keeps only its question, and tells it to ask by TCP. */
export function fitToUdp(answer: Buffer, { edns, questionEnd }: DnsQuery): Buffer {
  if (answer.length <= Math.min(Math.max(edns?.udpSize ?? 0, UdpSize.classic), UdpSize.most)) return answer;
  const opt = findRecords(answer)?.find(({ type }) => type === Type.OPT);
  const bareOpt = edns ? [encodeOpt(opt ? answer.readUInt8(opt.fields + 4) : 0, edns.dnssecOk)] : [];
  const end = answer.readUInt16BE(Count.questions) === 0 ? HEADER : questionEnd;
  const cut = Buffer.concat([answer.subarray(0, end), ...bareOpt]).fill(0, Count.answers, HEADER);
  cut.writeUInt16BE(cut.readUInt16BE(2) | Flag.truncated, 2);
  cut.writeUInt16BE(bareOpt.length, Count.additionals);
  return cut;
}

/** Drops the additional records if there are addresses among them, as for the hosts in an MX or SRV answer. */
export function withoutExtraAddresses(answer: Buffer): Buffer {
  const extra = findRecords(answer)?.filter(({ isAdditional }) => isAdditional) ?? [];
  if (!extra.some(({ type }) => type === Type.A || type === Type.AAAA)) return answer;
  const opts = extra.filter(({ type }) => type === Type.OPT).map(({ start, end }) => answer.subarray(start, end));
  const cut = Buffer.concat([answer.subarray(0, extra[0]?.start), ...opts]);
  cut.writeUInt16BE(opts.length, Count.additionals);
  return cut;
}

function headerFor(query: Buffer, code: number): Buffer {
  const head = Buffer.alloc(HEADER);
  const kept = query.readUInt16BE(2) & (Flag.opcode | Flag.recursionDesired | CHECKING_DISABLED);
  query.copy(head, 0, 0, 2);
  head.writeUInt16BE(Flag.answer | RECURSION_AVAILABLE | kept | code, 2);
  return head;
}

function encodeRecord(data: Ip | string): Buffer[] {
  const type = typeof data === "string" ? "PTR" : data.family === 4 ? "A" : "AAAA";
  const message = dns.encode({ answers: [{ name: ".", type, ttl: TTL_SECONDS, data: String(data) }] });
  return [NAME_OF_QUESTION, message.subarray(HEADER + 1)];
}

function encodeOpt(extendedCode: number, dnssecOk: boolean): Buffer {
  const size = [UdpSize.offered >> 8, UdpSize.offered & 0xff];
  return Buffer.of(0, 0, Type.OPT, ...size, extendedCode, 0, dnssecOk ? 0x80 : 0, 0, 0, 0);
}
