import type { Destination } from "../../net/address.js";
import { asFailure, Failure } from "../../net/failure.js";
import { Scope } from "../../net/scope.js";
import { CLOSED, type Stream } from "../../net/stream.js";
import { DatagramEnd, type Datagrams } from "../../net/udp/datagrams.js";
import { drops } from "../../net/udp/drops.js";
import { FrameWriter, readFrames } from "../../protocol/framed.js";
import type { Frame, Framing } from "../../protocol/udpgw.js";

const LAST_ID = 0xffff;
const IDLE_MS = 120_000;
/** tun2proxy's server may spend 10 s on a name before it reads on. */
const ECHO_MS = 15_000;
const ENDED = new Failure("upstream", "closed", "the udpgw server closed the connection");
const SILENT = new Failure("upstream", "timeout", "the udpgw server did not answer a keep-alive");

class LinkFlow extends DatagramEnd {
  sender: ((payload: Buffer) => void) | undefined = undefined;
  protected readonly release: () => void;

  constructor(release: () => void) {
    super();
    this.release = release;
  }

  send(payload: Buffer): void {
    if (!this.isClosed) this.sender?.(payload);
  }
}

/** One connection to a udpgw server. No ID is used twice on it, so a late reply can reach no other flow. */
export class Link {
  readonly flows = new Map<number, LinkFlow>();
  /** It takes no more flows, and closes after its last. */
  isRetired = false;
  private readonly framing: Framing;
  private readonly scope = new Scope();
  private readonly opened: Promise<FrameWriter>;
  private writer: FrameWriter | undefined = undefined;
  private lastId = 0;
  private idle: NodeJS.Timeout | undefined = undefined;
  private echo: NodeJS.Timeout | undefined = undefined;

  constructor(connect: (scope: Scope) => Promise<Stream>, framing: Framing, keepAliveMs: number) {
    this.framing = framing;
    this.opened = connect(this.scope).then((stream) => this.start(stream, keepAliveMs));
    this.opened.catch((error: unknown) => this.end(asFailure(error)));
  }

  /** As `Upstream.associate`. */
  async carry(to: Destination, scope: Scope): Promise<Datagrams> {
    const id = ++this.lastId;
    const flow = new LinkFlow(() => this.leave(id));
    this.flows.set(id, flow);
    this.isRetired ||= id === LAST_ID;
    clearTimeout(this.idle);
    scope.onAbort(() => flow.close());
    flow.sender = this.framing.sender(await scope.within(this.opened), id, to);
    return flow;
  }

  retire(): void {
    this.isRetired = true;
    if (this.flows.size === 0) this.end(CLOSED);
  }

  private start(stream: Stream, keepAliveMs: number): FrameWriter {
    const writer = new FrameWriter(stream, (failure) => this.end(failure));
    this.writer = writer;
    stream.makeDurable?.();
    const beat = setInterval(() => this.keepAlive(), keepAliveMs).unref();
    this.scope.onAbort(() => clearInterval(beat));
    const reading = readFrames(stream, this.framing.parse, "upstream", (frame) => this.take(frame));
    void reading.then((failure) => this.end(failure ?? ENDED));
    return writer;
  }

  /** An error frame may only mean that one datagram had no answer, so the flow goes on. */
  private take(frame: Frame): void {
    clearTimeout(this.echo);
    this.echo = undefined;
    if (frame.kind !== "data") return;
    const flow = this.flows.get(frame.id);
    if (flow) flow.deliver(frame.payload);
    else drops.stranger++;
  }

  private keepAlive(): void {
    this.signal("keepalive", 0);
    if (this.framing.name === "tun2proxy") this.echo ??= setTimeout(() => this.end(SILENT), ECHO_MS).unref();
  }

  private signal(kind: "keepalive" | "close", id: number): void {
    const frame = this.framing.signal(kind, id);
    if (frame && !this.scope.failure) this.writer?.write(frame);
  }

  private leave(id: number): void {
    this.flows.delete(id);
    this.signal("close", id);
    // One that a flow has given up waiting for may never open.
    if (this.isRetired || !this.writer) this.retire();
    else if (this.flows.size === 0) this.idle = setTimeout(() => this.retire(), IDLE_MS).unref();
  }

  private end(failure: Failure): void {
    this.isRetired = true;
    clearTimeout(this.idle);
    clearTimeout(this.echo);
    this.scope.abort(failure);
    for (const flow of [...this.flows.values()]) flow.end(failure);
  }
}
