// The chunked coding of HTTP/1.1 (RFC 9112, section 7.1). Extensions and trailers are checked and dropped.
import type { NEED_MORE, Parsed } from "./parsed.js";

export const LAST_CHUNK: Buffer = Buffer.from("0\r\n\r\n");

const CRLF = Buffer.from("\r\n");
const LF = 0x0a;
const LONGEST_LINE = 4096;
const LONGEST_TRAILERS = 64 * 1024;
const SIZE_LINE = /^([\da-f]{1,13})[ \t]*(?:;[\t -~\x80-\xff]*)?\r\n$/i;
const TRAILER_LINE = /^[!-9;-~]+:[\t -~\x80-\xff]*\r\n$/;
const MALFORMED = { error: "a malformed chunk" } as const;

/** `bytes` must not be empty. */
export function encodeChunk(bytes: Buffer): Buffer {
  return Buffer.concat([Buffer.from(`${bytes.length.toString(16)}\r\n`), bytes, CRLF]);
}

/** Takes a chunked body apart, in whatever pieces it comes. */
export class ChunkDecoder {
  private expecting: "size" | "data" | "data end" | "trailer" | "nothing" = "size";
  private left = 0;
  private line = "";
  private trailerBytes = 0;

  get done(): boolean {
    return this.expecting === "nothing";
  }

  /** Yields the payload, perhaps none, that `bytes` hold. All of them are used unless the body ends. */
  decode(bytes: Buffer): Exclude<Parsed<Buffer>, typeof NEED_MORE> {
    const pieces: Buffer[] = [];
    let used = 0;
    while (used < bytes.length && !this.done) {
      if (this.expecting === "data") {
        const piece = bytes.subarray(used, used + this.left);
        pieces.push(piece);
        used += piece.length;
        this.left -= piece.length;
        if (this.left === 0) this.expecting = "data end";
        continue;
      }
      const end = bytes.indexOf(LF, used) + 1 || bytes.length;
      if (this.line.length + end - used > LONGEST_LINE) return MALFORMED;
      this.line += bytes.toString("latin1", used, end);
      used = end;
      if (bytes[end - 1] === LF && !this.takeLine()) return MALFORMED;
    }
    return { value: pieces.length === 1 ? (pieces[0] as Buffer) : Buffer.concat(pieces), used };
  }

  /** False if the line is not what belongs here. */
  private takeLine(): boolean {
    const { line, expecting } = this;
    this.line = "";
    if (expecting === "size") {
      this.left = Number.parseInt(SIZE_LINE.exec(line)?.[1] ?? "", 16);
      this.expecting = this.left === 0 ? "trailer" : "data";
      return !Number.isNaN(this.left);
    }
    if (line === "\r\n") {
      this.expecting = expecting === "trailer" ? "nothing" : "size";
      return true;
    }
    this.trailerBytes += line.length;
    return expecting === "trailer" && this.trailerBytes <= LONGEST_TRAILERS && TRAILER_LINE.test(line);
  }
}
