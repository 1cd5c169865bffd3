import type { Failure } from "../../net/failure.js";
import type { QuicStream } from "../../net/quic/types.js";
import { CLOSED, NOTHING, type Stream } from "../../net/stream.js";
import { type Headers, header } from "../http.js";
import { encodeVarints } from "../varint.js";
import { Code, Violation } from "./errors.js";
import { encodeFrame, type Frame, FrameReader, isDefined, Type } from "./frames.js";
import { malformed } from "./messages.js";
import { decodeFields, encodeFields } from "./qpack.js";
import { type Session, UNEXPECTED_FRAME, UNWANTED_PUSH } from "./session.js";

const WATCH_MS = 1000;
const INTERRUPTED: Frame = { type: Type.data, payload: NOTHING };
const CUT_FRAME = new Violation(Code.frameError, "a stream that ends within a frame");
const NO_HEAD = new Violation(Code.requestIncomplete, "a stream that ends before its head", "stream");
const WRONG_LENGTH = malformed("a body that differs from its Content-Length");

/** One request and its response. As a `Stream` it carries their bodies, or the tunnel; trailers are dropped. */
export class RequestStream implements Stream {
  private readonly session: Session;
  private readonly quic: QuicStream;
  private readonly frames: FrameReader;
  private readonly onRelease: () => void;
  private putBack: Buffer[] = [];
  private isTunnel = false;
  private bodyLeft: number | undefined = undefined;
  private hasTrailers = false;
  private isInterrupted = false;
  private watcher: NodeJS.Timeout | undefined = undefined;
  private failure: Failure | undefined = undefined;

  constructor(session: Session, quic: QuicStream, longestHead: number, onRelease: () => void) {
    this.session = session;
    this.quic = quic;
    this.onRelease = onRelease;
    this.frames = new FrameReader(longestHead);
  }

  writeHead(fields: Headers): Promise<unknown> {
    return this.quic.write(encodeFrame(Type.headers, encodeFields(fields)));
  }

  async readHead<T>(interpret: (fields: Headers) => T | Violation): Promise<T> {
    const frame = await this.nextFrame();
    if (frame === INTERRUPTED) return this.readHead(interpret);
    if (frame?.type !== Type.headers) throw this.violated(frame ? UNEXPECTED_FRAME : NO_HEAD);
    const fields = decodeFields(frame.payload);
    const head = fields instanceof Violation ? fields : interpret(fields);
    if (head instanceof Violation) throw this.violated(head);
    return head;
  }

  expectTunnel(): void {
    this.isTunnel = true;
  }

  /** Holds the peer to the length in `headers`, if any, and returns it. */
  expectBody(headers: Headers): number | undefined {
    const length = header(headers, "content-length");
    this.bodyLeft = length === undefined ? undefined : Number(length);
    return this.bodyLeft;
  }

  /** Tells when the peer no longer wants what this end would write. QUIC does not announce that. Call it once. */
  watch(onGone: () => void): void {
    if (this.failure) return;
    this.watcher = setInterval(() => {
      if (!this.quic.isWritingCut) return;
      clearInterval(this.watcher);
      onGone();
    }, WATCH_MS);
  }

  async read(): Promise<Buffer | null> {
    const earlier = this.putBack.pop();
    if (earlier) return earlier;
    this.isInterrupted = false;
    for (let frame = await this.nextFrame(); frame; frame = await this.nextFrame()) {
      if (frame === INTERRUPTED) return frame.payload;
      if (this.hasTrailers || (frame.type === Type.headers && this.isTunnel)) throw this.violated(UNEXPECTED_FRAME);
      if (frame.type === Type.headers) this.hasTrailers = true;
      else if (frame.payload.length > 0) return this.counted(frame.payload);
    }
    if (this.bodyLeft) throw this.violated(WRONG_LENGTH);
    return null;
  }

  interrupt(): void {
    this.isInterrupted = true;
    this.quic.interrupt();
  }

  unread(bytes: Buffer): void {
    if (bytes.length > 0) this.putBack.push(bytes);
  }

  write(bytes: Buffer): Promise<unknown> {
    return this.quic.writev([encodeVarints(Type.data, bytes.length), bytes]);
  }

  end(): void {
    this.quic.end();
  }

  close(): void {
    if (this.release(CLOSED)) this.quic.close();
  }

  reset(): void {
    this.abort(this.isTunnel ? Code.connectError : Code.requestCancelled, CLOSED);
  }

  /** Resets the stream with `code`. Reads then reject with `failure`. */
  abort(code: number, failure: Failure): void {
    if (this.release(failure)) this.quic.abort(code);
  }

  private counted(bytes: Buffer): Buffer {
    if (this.bodyLeft === undefined) return bytes;
    this.bodyLeft -= bytes.length;
    if (this.bodyLeft < 0) throw this.violated(WRONG_LENGTH);
    return bytes;
  }

  /** The next DATA or HEADERS, or undefined at the end. */
  private async nextFrame(): Promise<Frame | undefined> {
    for (;;) {
      if (this.failure) throw this.failure;
      const frame = this.frames.next();
      if (frame instanceof Violation) throw this.violated(frame);
      if (frame?.type === Type.data || frame?.type === Type.headers) return frame;
      if (frame?.type === Type.pushPromise && this.session.peer === "upstream") throw this.violated(UNWANTED_PUSH);
      if (frame && isDefined(frame.type)) throw this.violated(UNEXPECTED_FRAME);
      if (frame) continue;
      if (this.isInterrupted) {
        this.isInterrupted = false;
        return INTERRUPTED;
      }
      let chunk: Buffer | null;
      try {
        chunk = await this.quic.read();
      } catch (error) {
        throw this.failure ?? this.session.failure ?? error;
      }
      if (chunk) this.frames.add(chunk);
      else if (this.frames.isBetweenFrames) return undefined;
      else throw this.violated(CUT_FRAME);
    }
  }

  private violated(violation: Violation): Failure {
    const failure = this.session.violated(violation);
    this.abort(violation.code, failure);
    return failure;
  }

  /** False if it had been released before. */
  private release(failure: Failure): boolean {
    if (this.failure) return false;
    this.failure = failure;
    this.putBack = [];
    clearInterval(this.watcher);
    this.onRelease();
    return true;
  }
}
