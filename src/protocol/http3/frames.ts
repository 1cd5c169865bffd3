// HTTP/3's frames (RFC 9114, section 7).
import { NOTHING } from "../../net/stream.js";
import { encodeVarints, parseVarint } from "../varint.js";
import { Code, Violation } from "./errors.js";
import { HEAD_TOO_LONG } from "./qpack.js";

export const Type = {
  data: 0,
  headers: 1,
  cancelPush: 3,
  settings: 4,
  pushPromise: 5,
  goaway: 7,
  maxPushId: 13,
} as const;
export const Setting = { longestHead: 6, extendedConnect: 8, datagrams: 0x33 } as const;

const TYPES_OF_HTTP2 = [2, 6, 8, 9];
const SETTINGS_OF_HTTP2 = [0, 2, 3, 4, 5];
const DEFINED_TYPES = new Set([...Object.values(Type), ...TYPES_OF_HTTP2]);
/** Their payloads are kept until they are whole. */
const GATHERED_TYPES = new Set<number>([Type.headers, Type.cancelPush, Type.settings, Type.goaway, Type.maxPushId]);
const YES_OR_NO: readonly number[] = [Setting.extendedConnect, Setting.datagrams];
const LONGEST_CONTROL_FRAME = 4096;

const MALFORMED = new Violation(Code.frameError, "a malformed frame");
const BAD_SETTING = new Violation(Code.settingsError, "a repeated or forbidden setting");
const FRAME_TOO_LONG = new Violation(Code.excessiveLoad, "a control frame over 4 KiB");

export interface Frame {
  readonly type: number;
  readonly payload: Buffer;
}

/** Frames of other types are extensions, to be ignored wherever they come. */
export function isDefined(type: number): boolean {
  return DEFINED_TYPES.has(type);
}

export function encodeFrame(type: number, payload: Buffer): Buffer {
  return Buffer.concat([encodeVarints(type, payload.length), payload]);
}

export function parseSettings(payload: Buffer): ReadonlyMap<number, number> | Violation {
  const settings = new Map<number, number>();
  for (let at = 0; at < payload.length; ) {
    const id = parseVarint(payload, at);
    const value = "value" in id ? parseVarint(payload, at + id.used) : id;
    if (!("value" in id && "value" in value)) return MALFORMED;
    if (SETTINGS_OF_HTTP2.includes(id.value) || settings.has(id.value)) return BAD_SETTING;
    if (YES_OR_NO.includes(id.value) && value.value > 1) return BAD_SETTING;
    // Larger ones are rounded, and two might look the same.
    if (Number.isSafeInteger(id.value)) settings.set(id.value, value.value);
    at += id.used + value.used;
  }
  return settings;
}

/** The payload of GOAWAY, CANCEL_PUSH and MAX_PUSH_ID. */
export function parseId(payload: Buffer): number | Violation {
  const id = parseVarint(payload);
  return "value" in id && id.used === payload.length ? id.value : MALFORMED;
}

/**
 * Finds the frames in a stream's chunks. DATA is given as it comes, whatever its frames' bounds. A frame whose payload
 * is of no use is given once, without it.
 */
export class FrameReader {
  private readonly longestHeaders: number;
  private bytes = NOTHING;
  private at = 0;
  /** Of the frame whose payload comes next. */
  private type = 0;
  private left = 0;
  private gathered = NOTHING;

  constructor(longestHeaders: number) {
    this.longestHeaders = longestHeaders;
  }

  /** Whether the stream may end here. */
  get isBetweenFrames(): boolean {
    return this.left === 0 && this.at === this.bytes.length;
  }

  /** Takes `chunk` over, once `next` has given undefined. */
  add(chunk: Buffer): void {
    this.bytes = this.bytes.length === 0 ? chunk : Buffer.concat([this.bytes, chunk]);
  }

  /** Undefined when it needs more. After a violation it must not be called again. */
  next(): Frame | Violation | undefined {
    const frame = this.left > 0 ? this.goOn() : this.start();
    if (frame === undefined || this.at === this.bytes.length) {
      // A copy, or part of a frame's header would keep a whole chunk alive.
      this.bytes = this.at === this.bytes.length ? NOTHING : Buffer.from(this.bytes.subarray(this.at));
      this.at = 0;
    }
    return frame;
  }

  private start(): Frame | Violation | undefined {
    if (!this.takeHeader()) return undefined;
    const { type, left } = this;
    if (type === Type.data) return { type, payload: this.takeData() };
    if (!GATHERED_TYPES.has(type)) return { type, payload: NOTHING };
    if (type === Type.headers && left > this.longestHeaders) return HEAD_TOO_LONG;
    if (type !== Type.headers && left > LONGEST_CONTROL_FRAME) return FRAME_TOO_LONG;
    this.gathered = Buffer.allocUnsafe(left);
    return this.gather();
  }

  private goOn(): Frame | Violation | undefined {
    if (this.at === this.bytes.length) return undefined;
    if (this.type === Type.data) return { type: Type.data, payload: this.takeData() };
    if (GATHERED_TYPES.has(this.type)) return this.gather();
    this.takePayload();
    return this.start();
  }

  private gather(): Frame | undefined {
    const payload = this.gathered;
    const filled = payload.length - this.left;
    this.takePayload().copy(payload, filled);
    if (this.left > 0) return undefined;
    this.gathered = NOTHING;
    return { type: this.type, payload };
  }

  /** Closes the gaps between neighbouring DATA frames, which costs less than a system call for each of them. */
  private takeData(): Buffer {
    const start = this.at;
    let end = start + this.takePayload().length;
    while (this.bytes[this.at] === Type.data && this.takeHeader()) end += this.takePayload().copy(this.bytes, end);
    return this.bytes.subarray(start, end);
  }

  private takeHeader(): boolean {
    const type = parseVarint(this.bytes, this.at);
    const length = "value" in type ? parseVarint(this.bytes, this.at + type.used) : type;
    if (!("value" in type && "value" in length)) return false;
    this.at += type.used + length.used;
    this.type = type.value;
    this.left = length.value;
    return true;
  }

  private takePayload(): Buffer {
    const part = this.bytes.subarray(this.at, this.at + this.left);
    this.at += part.length;
    this.left -= part.length;
    return part;
  }
}
