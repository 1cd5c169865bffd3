// The heads of HTTP/1.x messages (RFC 9112).
import { NEED_MORE, type Parsed } from "./parsed.js";

export const LONGEST_HEAD = 64 * 1024;
export const OVERSIZE_HEAD = "an HTTP head over 64 KiB";

/** Names and values as they were written, in order. */
export type Headers = ReadonlyArray<readonly [name: string, value: string]>;

export interface RequestHead {
  readonly method: string;
  readonly target: string;
  readonly headers: Headers;
  /** HTTP/1.0, which knows no chunks and no interim responses. */
  readonly legacy?: true;
}

export interface ResponseHead {
  readonly status: number;
  readonly headers: Headers;
  /** HTTP/1.0. */
  readonly legacy?: true;
}

const LF = 0x0a;
const CR = 0x0d;
const LEGACY = { legacy: true } as const;
const REQUEST_START = /^[A-Z-]{0,20}$|^[A-Z-]{3,20} /;
/** `\S` would leave out 0xA0, which is a part of many characters in UTF-8. */
const REQUEST_LINE = /^([A-Z-]+) ([^\t-\r ]+) HTTP\/1\.([01])\r?\n$/;
const STATUS_LINE = /^HTTP\/1\.([01]) +(\d{3})(?: |$)/;

/** `name` is given in lower case. */
export function header(headers: Headers, name: string): string | undefined {
  return headers.find(([candidate]) => candidate.toLowerCase() === name)?.[1];
}

export function parseRequestHead(bytes: Buffer, seen = 0): Parsed<RequestHead> {
  const notHttp = { error: "not an HTTP request" };
  if (!REQUEST_START.test(bytes.toString("latin1", 0, 21))) return notHttp;
  const head = parseHead(bytes, seen);
  const lineEnd = bytes.indexOf(LF);
  // The first line is judged as soon as it is whole, since other protocols with lines wait for an answer to it.
  if (!("value" in head) && lineEnd < seen) return head;
  const [, method, target, minor] = REQUEST_LINE.exec(bytes.toString("latin1", 0, lineEnd + 1)) ?? [];
  if (method === undefined || target === undefined) return notHttp;
  if (!("value" in head)) return head;
  return { value: { method, target, headers: head.value.headers, ...(minor === "0" && LEGACY) }, used: head.used };
}

export function parseResponseHead(bytes: Buffer, seen = 0): Parsed<ResponseHead> {
  const notHttp = { error: "not an HTTP response" };
  if (!"HTTP/".startsWith(bytes.toString("latin1", 0, 5))) return notHttp;
  const head = parseHead(bytes, seen);
  if (!("value" in head)) return head;
  const [, minor, status] = STATUS_LINE.exec(head.value.firstLine) ?? [];
  if (status === undefined) return notHttp;
  const value = { status: Number(status), headers: head.value.headers, ...(minor === "0" && LEGACY) };
  return { value, used: head.used };
}

function parseHead(bytes: Buffer, seen: number): Parsed<{ firstLine: string; headers: Headers }> {
  const used = headLength(bytes.subarray(0, LONGEST_HEAD), Math.max(0, seen - 2));
  if (used === undefined) return bytes.length < LONGEST_HEAD ? NEED_MORE : { error: OVERSIZE_HEAD };
  const [firstLine = "", ...lines] = bytes.toString("latin1", 0, used).split(/\r?\n/);
  const headers: Array<[string, string]> = [];
  for (const line of lines) {
    const colon = line.indexOf(":");
    if (colon > 0) headers.push([line.slice(0, colon), withoutBlanks(line.slice(colon + 1))]);
  }
  return { value: { firstLine, headers }, used };
}

/** `trim` would take more than spaces and tabs, such as the last byte of a UTF-8 "à". */
export function withoutBlanks(text: string): string {
  let [start, end] = [0, text.length];
  while (text[start] === " " || text[start] === "\t") start++;
  while (text[end - 1] === " " || text[end - 1] === "\t") end--;
  return start < end ? text.slice(start, end) : "";
}

/** Finds the empty line, which may end in a bare LF. */
function headLength(bytes: Buffer, from: number): number | undefined {
  for (let at = bytes.indexOf(LF, from); at !== -1; at = bytes.indexOf(LF, at + 1)) {
    if (bytes[at + 1] === LF) return at + 2;
    if (bytes[at + 1] === CR && bytes[at + 2] === LF) return at + 3;
  }
  return undefined;
}
