// One connection of native-mux or daze-czar. Neither has flow control, so the only brake is to stop reading it all.
import { asFailure, Failure } from "../../net/failure.js";
import type { Scope } from "../../net/scope.js";
import { type Stream, WRITTEN } from "../../net/stream.js";
import { readFrames } from "../../protocol/framed.js";
import { Unprocessed } from "../../protocol/http-exchange.js";
import type { MuxFrame, MuxFraming } from "../../protocol/runnel/mux-frames.js";
import { Liveness, TICK_MS } from "../liveness.js";
import type { Pooled } from "../pool.js";
import { MuxStream } from "./mux-stream.js";

/** How long one stream's reader may keep the other streams waiting. */
const LONGEST_PAUSE_MS = 5000;
/** A connection that moves so much in a tick gets no new flows: they would queue behind it, and share its stalls. */
const BUSY_BYTES = 256 * 1024;
/** The server hangs up after 48 s without a frame, even in the middle of a download. */
const KEEP_ALIVE_MS = 15_000;
const LONGEST_IDLE_MS = 120_000;
const LONGEST_SURPLUS_MS = 2000;
const LOST = new Failure("upstream", "closed", "it closed a connection that flows shared");
const SILENT = new Failure("upstream", "timeout", "its connection has gone silent");
const STALLED = new Failure("client", "timeout", "it read too slowly for a connection that other flows share");
const STALE = new Unprocessed("its connection was lost before it answered");

export class MuxConnection implements Pooled {
  spent = false;
  private readonly carrier: Stream;
  private readonly framing: MuxFraming;
  private readonly mostStreams: number;
  private readonly isSurplus: (connection: MuxConnection) => boolean;
  private readonly streams = new Map<number, MuxStream>();
  private readonly liveness = new Liveness((answered) => this.ping(answered));
  private readonly pings: Array<() => void> = [];
  private readonly timer = setInterval(() => this.tick(), TICK_MS).unref();
  private nextId: number;
  private lastWrite = WRITTEN;
  private pause: { readonly of: MuxStream; readonly since: number; readonly resume: () => void } | undefined =
    undefined;
  private paused: Promise<void> | undefined = undefined;
  private now = 0;
  private usedAt = 0;
  private received = 0;
  /** Payload in this tick, and half of that count for the tick before. */
  private moved = 0;
  private hasWorked = false;
  private isDoubtful = false;
  private isPonging = false;
  private isOver = false;

  constructor(carrier: Stream, framing: MuxFraming, mostStreams: number, isSurplus: MuxConnection["isSurplus"]) {
    this.carrier = carrier;
    this.framing = framing;
    this.mostStreams = mostStreams;
    this.isSurplus = isSurplus;
    this.nextId = framing.firstId;
    carrier.makeDurable?.();
    const reading = readFrames({ read: () => this.read() }, framing.parse, "upstream", (frame) => this.take(frame));
    void reading.then((failure) => this.fail(failure ?? LOST));
  }

  get hasRoom(): boolean {
    const isHeldUp = this.isDoubtful || this.pause !== undefined || this.moved > BUSY_BYTES;
    return !this.spent && !isHeldUp && this.streams.size < this.mostStreams;
  }

  open(target: string, scope: Scope): MuxStream {
    const { framing } = this;
    const id = this.nextId++;
    const stream: MuxStream = new MuxStream({
      longestData: framing.longestData,
      send: (payload) => this.sendPayload(framing.data(id, payload)),
      drained: () => this.resume(stream),
      leave: () => this.leave(id, stream),
    });
    this.streams.set(id, stream);
    this.spent ||= id === framing.lastId;
    void this.sendPayload(framing.open(id, target));
    scope.onAbort(() => stream.reset());
    return stream;
  }

  close(): void {
    this.spent = true;
    if (this.streams.size === 0) void this.lastWrite.then(() => this.release("close"));
  }

  private async read(): Promise<Buffer | null> {
    if (this.paused) await this.paused;
    const bytes = await this.carrier.read();
    this.received += bytes?.length ?? 0;
    this.moved += bytes?.length ?? 0;
    return bytes;
  }

  private take(frame: MuxFrame): void {
    this.hasWorked = true;
    if (frame.kind === "ping") this.pong();
    else if (frame.kind === "pong") this.pings.shift()?.();
    else this.deliver(frame);
  }

  private deliver(frame: MuxFrame): void {
    const stream = this.streams.get(frame.id);
    stream?.take(frame);
    if (frame.kind !== "data" || !stream?.isFull || this.pause) return;
    this.paused = new Promise((resume) => {
      this.pause = { of: stream, since: this.now, resume };
    });
  }

  private resume(stream: MuxStream): void {
    if (this.pause?.of !== stream) return;
    this.pause.resume();
    this.pause = this.paused = undefined;
  }

  private leave(id: number, stream: MuxStream): void {
    this.streams.delete(id);
    this.resume(stream);
    void this.send(this.framing.close(id));
    if (this.spent) this.close();
  }

  private sendPayload(frame: Buffer): Promise<unknown> {
    this.liveness.sending(frame.length);
    this.moved += frame.length;
    return this.send(frame);
  }

  /** Each frame is a write of its own, and none may be dropped. A failure reaches the streams through `fail`. */
  private send(frame: Buffer): Promise<unknown> {
    const write = () => this.isOver || this.carrier.write(frame);
    this.lastWrite = this.lastWrite.then(write).catch((error: unknown) => this.fail(asFailure(error)));
    return this.lastWrite;
  }

  private ping(answered: () => void): void {
    this.pings.push(answered);
    void this.send(this.framing.ping);
  }

  private pong(): void {
    if (this.isPonging) return;
    this.isPonging = true;
    void this.send(this.framing.pong).then(() => {
      this.isPonging = false;
    });
  }

  private tick(): void {
    this.now += TICK_MS;
    this.moved /= 2;
    if (this.streams.size > 0) this.usedAt = this.now;
    const idleMs = this.now - this.usedAt;
    if (idleMs >= LONGEST_IDLE_MS || (idleMs >= LONGEST_SURPLUS_MS && this.isSurplus(this))) this.close();
    if (this.now % KEEP_ALIVE_MS === 0) this.pong();
    if (this.pause) {
      // Silence means nothing while this end does not read.
      if (this.streams.size > 1 && this.now - this.pause.since >= LONGEST_PAUSE_MS) this.pause.of.stop(STALLED);
      return;
    }
    const verdict = this.liveness.tick(this.received);
    this.isDoubtful = verdict !== "alive";
    if (this.isDoubtful) this.callOffUnanswered();
    if (verdict === "dead") this.fail(SILENT);
  }

  /** They have sent no payload yet, so they can start again elsewhere. That is in vain if this one never worked. */
  private callOffUnanswered(): void {
    if (!this.hasWorked) return;
    for (const stream of this.streams.values()) if (!stream.isAnswered) stream.stop(STALE);
  }

  private fail(failure: Failure): void {
    if (this.isOver) return;
    this.release("reset");
    this.callOffUnanswered();
    for (const stream of this.streams.values()) stream.stop(failure);
  }

  private release(how: "close" | "reset"): void {
    if (this.isOver) return;
    this.isOver = this.spent = true;
    clearInterval(this.timer);
    this.carrier[how]();
  }
}
