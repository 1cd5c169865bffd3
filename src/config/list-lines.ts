// A list's bytes as lines, piece by piece, so that no copy of the whole is ever held.
import { StringDecoder } from "node:string_decoder";
import { utf16Order } from "./text-file.js";

const LONGEST_LINE = 65_536;
/** Stands for a longer line, and reads as no entry in any format. */
const TOO_LONG = "\ufffd";
const LINE_END = /\r{0,2}\n|[\r\u2028\u2029]/;
const BASE64 = /^(?:[A-Za-z\d+/]{16}[A-Za-z\d+/=\s]*|[A-Za-z\d+/]+={1,2}\s*)$/;
const CONTROL = /[^\P{Cc}\s]/u;
const HTML = /^\s*<(?:!doctype|!--|\?xml|html|head|body|meta|script|title|div|h1|p\b|a\s)/i;

/** The message says what the file is instead, and the fix. */
export class NotAList extends Error {}

type Pieces<T> = AsyncIterable<T> | Iterable<T>;

/** Takes UTF-8, UTF-16, and base64 of UTF-8. The first piece must be long enough to tell. */
export async function* linesOf(pieces: Pieces<Buffer>): AsyncGenerator<string[]> {
  let partial = "";
  let isFirst = true;
  for await (const text of withoutBase64(decoded(pieces))) {
    if (isFirst) refuseStrangers(text);
    isFirst = false;
    // A CR at the end may be half of a line end.
    const joined = partial + text;
    const end = joined.length - (joined.endsWith("\r\r") ? 2 : joined.endsWith("\r") ? 1 : 0);
    const lines = joined.slice(0, end).split(joined.includes("\r") || /[\u2028\u2029]/.test(joined) ? LINE_END : "\n");
    const last = lines.pop() ?? "";
    partial = (last.length > LONGEST_LINE ? TOO_LONG : last) + joined.slice(end);
    yield lines;
  }
  yield [partial];
}

function refuseStrangers(start: string): void {
  if (HTML.test(start)) throw new NotAList("it is a web page; use the address of the raw file");
  if (/^\s*(?:[[{]\s*){1,2}"/.test(start)) throw new NotAList("it is JSON; use a list in one of the text formats");
  if (/^(?:proxies|proxy-groups|proxy-providers|rule-providers):/m.test(start)) {
    throw new NotAList("it is a whole Clash profile; use its rule providers, or save its rules in a file of their own");
  }
  if (start.includes("\0")) throw new NotAList("it is not text; unpack it, or use the list's text form");
}

async function* decoded(pieces: Pieces<Buffer>): AsyncGenerator<string> {
  let decoder: { write(bytes: Buffer): string } | undefined;
  for await (const piece of pieces) {
    decoder ??= decoderFor(piece);
    yield decoder.write(piece);
  }
}

/** Bytes of a legacy code page spoil only their own line, which is most often a comment. */
function decoderFor(start: Buffer): { write(bytes: Buffer): string } {
  const order = utf16Order(start);
  if (!order) return new StringDecoder("utf8");
  const decoder = new TextDecoder(order === "big" ? "utf-16be" : "utf-16le");
  return { write: (bytes) => decoder.decode(bytes, { stream: true }) };
}

async function* withoutBase64(texts: AsyncIterable<string>): AsyncGenerator<string> {
  const decoder = new StringDecoder("utf8");
  let isEncoded: boolean | undefined;
  let rest = "";
  for await (const text of texts) {
    isEncoded ??= isBase64(text.trim());
    if (!isEncoded) {
      yield text;
      continue;
    }
    const digits = rest + text.replace(/\s+/g, "");
    const whole = digits.length - (digits.length % 4);
    rest = digits.slice(whole);
    yield decoder.write(Buffer.from(digits.slice(0, whole), "base64"));
  }
  if (rest !== "") yield decoder.end(Buffer.from(rest, "base64"));
}

/** A list of names without dots is made of base64's digits too, but decodes to no text. */
function isBase64(start: string): boolean {
  if (!BASE64.test(start)) return false;
  const text = Buffer.from(start.slice(0, 1024), "base64").toString();
  return !CONTROL.test(text) && !text.slice(0, -1).includes("\ufffd");
}
