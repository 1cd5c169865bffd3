// What both ends of an HTTP/3 connection do besides requests: the one-way streams of RFC 9114, section 6.2.
import { Failure, type Fault } from "../../net/failure.js";
import type { QuicConnection, QuicStream } from "../../net/quic/types.js";
import { LONGEST_HEAD } from "../http.js";
import { readMessage } from "../read.js";
import { encodeVarints, parseVarint } from "../varint.js";
import { DatagramRouter } from "./datagrams.js";
import { Code, Violation } from "./errors.js";
import { encodeFrame, type Frame, FrameReader, isDefined, parseId, parseSettings, Setting, Type } from "./frames.js";

/** What HTTP/3 needs of QUIC, in either role. */
export const TRANSPORT = {
  alpn: ["h3"],
  codes: { close: Code.noError, reset: Code.requestCancelled },
  oneWayStreams: 8,
  datagrams: true,
} as const;

const OneWay = { control: 0, push: 1, encoder: 2, decoder: 3 } as const;
/** The only instruction that QPACK's encoder stream can carry without a dynamic table. */
const SET_CAPACITY_TO_ZERO = 0x20;
const SETTINGS = [Setting.longestHead, LONGEST_HEAD, Setting.datagrams, 1];
const SETTINGS_FOR = { upstream: SETTINGS, client: [...SETTINGS, Setting.extendedConnect, 1] };
/** A frame of a type that is reserved to be ignored, large enough to draw a stateless reset. */
const FILLER = encodeFrame(0x21, Buffer.alloc(30));

const CRITICAL_CLOSED = new Violation(Code.closedCriticalStream, "the end of a stream that must stay open");
const UNWANTED_STREAM = new Violation(Code.streamCreationError, "a stream that it may not open");
export const UNWANTED_PUSH = new Violation(Code.idError, "a push that was not asked for");
export const UNEXPECTED_FRAME = new Violation(Code.frameUnexpected, "a frame out of place");

export interface Role {
  /** Who the other end is. */
  readonly peer: Extract<Fault, "upstream" | "client">;
  /** Servers only. */
  onRequest?(stream: QuicStream): void;
  /** Clients only. The server will not process streams from `id` on. */
  onGoaway?(id: number): void;
  onSettings?(): void;
}

export class Session {
  readonly peer: Role["peer"];
  readonly datagrams: DatagramRouter;
  /** The peer's, once they have come. */
  settings: ReadonlyMap<number, number> | undefined = undefined;
  private readonly connection: QuicConnection;
  private readonly role: Role;
  private readonly control: QuicStream | undefined = undefined;
  private readonly typesSeen = new Set<number>();
  private goawayId = Number.POSITIVE_INFINITY;
  /** Why this end closed the connection, which says more than QUIC's failure does. */
  failure: Failure | undefined = undefined;

  /** `role` is not called before the constructor has returned. */
  constructor(connection: QuicConnection, role: Role) {
    this.connection = connection;
    this.role = role;
    this.peer = role.peer;
    this.datagrams = new DatagramRouter(connection, (violation) => this.violated(violation));
    try {
      this.control = connection.openOneWay();
    } catch {
      // It has ended already, which its owner is about to hear.
    }
    if (!this.control) this.violated(new Violation(Code.streamCreationError, "no allowance for a control stream"));
    const settings = encodeFrame(Type.settings, encodeVarints(...SETTINGS_FOR[role.peer]));
    this.send(Buffer.concat([encodeVarints(OneWay.control), settings]));
    this.control?.escortDatagrams(FILLER);
    void connection.closed.then(() => this.control?.reset());
    queueMicrotask(() => connection.accept((stream) => this.take(stream)));
  }

  /** Tells a client that streams from `id` on will not be processed. Call it once. */
  goAway(id: number): void {
    this.send(encodeFrame(Type.goaway, encodeVarints(id)));
  }

  /** Closes the connection, if that is what the violation ends. */
  violated({ code, what, ends }: Violation): Failure {
    const failure = new Failure(this.peer, "protocol", `it sent ${what}`);
    if (ends === "connection" && !this.connection.failure) {
      this.failure = failure;
      this.connection.close(code, what);
    }
    return failure;
  }

  private send(bytes: Buffer): void {
    this.control?.write(bytes).catch(() => this.violated(CRITICAL_CLOSED));
  }

  private take(stream: QuicStream): void {
    if (stream.oneWay) void this.follow(stream);
    else if (this.role.onRequest) this.role.onRequest(stream);
    else this.violated(UNWANTED_STREAM);
  }

  private async follow(stream: QuicStream): Promise<void> {
    const type = await readMessage(stream, (bytes) => parseVarint(bytes), this.peer).catch(() => undefined);
    if (type === undefined || type > OneWay.decoder) return stream.abort(Code.streamCreationError);
    this.violated(await this.readCritical(stream, type).catch(() => CRITICAL_CLOSED));
    stream.reset();
  }

  /** Goes on for as long as the peer does nothing wrong. */
  private async readCritical(stream: QuicStream, type: number): Promise<Violation> {
    if (type === OneWay.push) return this.peer === "upstream" ? UNWANTED_PUSH : UNWANTED_STREAM;
    if (this.typesSeen.has(type)) return UNWANTED_STREAM;
    this.typesSeen.add(type);
    const frames = new FrameReader(0);
    for (let chunk = await stream.read(); chunk; chunk = await stream.read()) {
      if (type === OneWay.encoder && chunk.some((byte) => byte !== SET_CAPACITY_TO_ZERO)) {
        return new Violation(Code.encoderStreamError, "an instruction for a dynamic table");
      }
      if (type !== OneWay.control) continue;
      frames.add(chunk);
      for (let frame = frames.next(); frame; frame = frames.next()) {
        const violation = frame instanceof Violation ? frame : this.obey(frame);
        // Only HEADERS can end a stream alone, and they do not belong here.
        if (violation) return violation.ends === "stream" ? UNEXPECTED_FRAME : violation;
      }
    }
    return CRITICAL_CLOSED;
  }

  private obey({ type, payload }: Frame): Violation | undefined {
    if (!this.settings) {
      if (type !== Type.settings) return new Violation(Code.missingSettings, "a frame before its settings");
      const settings = parseSettings(payload);
      if (settings instanceof Violation) return settings;
      this.settings = settings;
      this.datagrams.maySend = settings.get(Setting.datagrams) === 1;
      this.role.onSettings?.();
      return undefined;
    }
    if (type === Type.cancelPush) return UNWANTED_PUSH;
    if (type !== Type.goaway && !(type === Type.maxPushId && this.peer === "client")) {
      return isDefined(type) ? UNEXPECTED_FRAME : undefined;
    }
    const id = parseId(payload);
    if (id instanceof Violation) return id;
    // From a client, both concern pushes, of which there are none.
    if (this.peer === "client") return undefined;
    if (id % 4 !== 0 || id > this.goawayId) return new Violation(Code.idError, "a GOAWAY with an impossible stream");
    this.goawayId = id;
    this.role.onGoaway?.(id);
    return undefined;
  }
}
