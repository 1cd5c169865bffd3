// The frames of runnel's two multiplexed modes, as a client sees them.
import { NOTHING } from "../../net/stream.js";
import { NEED_MORE, type Parsed, type Parser } from "../parsed.js";

export interface MuxFrame {
  readonly kind: "opened" | "refused" | "data" | "close" | "ping" | "pong";
  readonly id: number;
  readonly payload: Buffer;
}

export interface MuxFraming {
  /** No ID is used twice on a connection, so a late frame can reach no other flow. */
  readonly firstId: number;
  readonly lastId: number;
  /** The most payload to put in a frame. */
  readonly longestData: number;
  /** Is answered by a frame that parses as "pong". */
  readonly ping: Buffer;
  readonly pong: Buffer;
  readonly parse: Parser<MuxFrame>;
  open(id: number, target: string): Buffer;
  data(id: number, payload: Buffer): Buffer;
  close(id: number): Buffer;
}

const MAGIC = 0x504d;
const NATIVE_HEAD = 11;
const NATIVE_LONGEST = 16384;
const TLS_RECORD = 16384;
const Native = { open: 1, data: 4, close: 5, pong: 7 } as const;
const NATIVE_KINDS = [undefined, undefined, "opened", "refused", "data", "close", "ping", "pong"] as const;

function nativeFrame(type: number, id: number, payload = NOTHING): Buffer {
  const frame = Buffer.allocUnsafe(NATIVE_HEAD + payload.length);
  frame.writeUInt16BE(MAGIC);
  frame[2] = type;
  frame.writeUInt32BE(id, 3);
  frame.writeUInt32BE(payload.length, 7);
  payload.copy(frame, NATIVE_HEAD);
  return frame;
}

/** Skipping to the next magic, as runnel does, would hide that bytes were lost. */
function parseNative(bytes: Buffer): Parsed<MuxFrame> {
  if (bytes.length < NATIVE_HEAD) return NEED_MORE;
  const kind = NATIVE_KINDS[bytes.readUInt8(2)];
  const id = bytes.readUInt32BE(3);
  const length = bytes.readUInt32BE(7);
  if (bytes.readUInt16BE(0) !== MAGIC || !kind || length > NATIVE_LONGEST) return { error: "not a native-mux frame" };
  const used = NATIVE_HEAD + length;
  if (bytes.length < used) return NEED_MORE;
  const payload = bytes.subarray(NATIVE_HEAD, used);
  return { value: { kind: kind === "refused" && id === 0 ? "pong" : kind, id, payload }, used };
}

export const NATIVE_MUX: MuxFraming = {
  firstId: 1,
  lastId: 0xffff_ffff,
  // The server drops a frame that it has read in part when it has one to send. One TLS record arrives all at once.
  longestData: TLS_RECORD - NATIVE_HEAD,
  // A true ping deadlocks a server whose send queue is full. A request for no target is refused at once, and safely.
  ping: nativeFrame(Native.open, 0),
  pong: nativeFrame(Native.pong, 0),
  parse: parseNative,
  open: (id, target) => nativeFrame(Native.open, id, Buffer.from(target)),
  data: (id, payload) => nativeFrame(Native.data, id, payload),
  close: (id) => nativeFrame(Native.close, id),
};

const CZAR_HEAD = 4;
const Czar = { open: 0, data: 1, close: 2, probe: 3 } as const;

function parseCzar(bytes: Buffer): Parsed<MuxFrame> {
  if (bytes.length < CZAR_HEAD) return NEED_MORE;
  const type = bytes.readUInt8(0);
  const id = bytes.readUInt8(1);
  if (type === Czar.close) return { value: { kind: "close", id, payload: NOTHING }, used: CZAR_HEAD };
  if (type === Czar.probe) return { value: { kind: id ? "pong" : "ping", id: 0, payload: NOTHING }, used: CZAR_HEAD };
  if (type !== Czar.data) return { error: `not a daze-czar frame; check that "protocol" is the server's mode` };
  const used = CZAR_HEAD + bytes.readUInt16BE(2);
  return bytes.length < used
    ? NEED_MORE
    : { value: { kind: "data", id, payload: bytes.subarray(CZAR_HEAD, used) }, used };
}

export const CZAR: MuxFraming = {
  firstId: 0,
  lastId: 0xff,
  longestData: 2044,
  ping: Buffer.from([Czar.probe, 0, 0, 0]),
  pong: Buffer.from([Czar.probe, 1, 0, 0]),
  parse: parseCzar,
  open: (id) => Buffer.from([Czar.open, id, 0, 0]),
  data: (id, payload) =>
    Buffer.concat([Buffer.from([Czar.data, id, payload.length >> 8, payload.length & 0xff]), payload]),
  close: (id) => Buffer.from([Czar.close, id, 0, 0]),
};
