import { Failure, type Fault } from "../../net/failure.js";
import type { Stream } from "../../net/stream.js";
import { DatagramEnd, type Receiver } from "../../net/udp/datagrams.js";
import { drops } from "../../net/udp/drops.js";
import { FrameWriter, readFrames } from "../framed.js";
import type { Exchange, HttpDatagrams } from "../http-exchange.js";
import { encodeVarints } from "../varint.js";
import {
  CapsuleParser,
  type Carried,
  capsuleHead,
  LONGEST_PAYLOAD,
  PLAIN_CONTEXT,
  readHttpDatagram,
} from "./capsules.js";

const PLAIN = encodeVarints(PLAIN_CONTEXT);
/** How long the peer has to end its side too. That spares a reset, of which HTTP/2 servers allow few. */
const PARTING_MS = 2000;

/** Either end of one CONNECT-UDP request. A payload goes in an HTTP datagram where it can, and else in a capsule. */
export class UdpTunnel extends DatagramEnd {
  protected readonly stream: Stream;
  private readonly peer: Fault;
  private readonly datagrams: HttpDatagrams | undefined;
  private readonly sendDatagram: ((payload: Buffer) => boolean) | undefined;
  private writer: FrameWriter | undefined = undefined;
  private isReading = false;
  private parting: NodeJS.Timeout | undefined = undefined;

  constructor({ stream, datagrams }: Pick<Exchange, "stream" | "datagrams">, peer: Fault) {
    super();
    this.stream = stream;
    this.peer = peer;
    this.datagrams = datagrams;
    this.sendDatagram = datagrams?.sender(PLAIN);
  }

  send(payload: Buffer): void {
    if (this.isClosed || this.sendDatagram?.(payload)) return;
    this.writer ??= new FrameWriter(this.stream, (failure) => this.end(failure));
    if (payload.length > LONGEST_PAYLOAD) drops.oversize++;
    else this.writer.write(capsuleHead(payload.length), payload);
  }

  override receive(receiver: Receiver): void {
    super.receive(receiver);
    this.start();
  }

  protected start(): void {
    if (this.isReading || this.isClosed) return;
    this.isReading = true;
    void this.readCapsules();
    // The receiver's owner is not ready for a call from within `receive`.
    queueMicrotask(() => this.isClosed || this.datagrams?.receive((datagram) => this.take(readHttpDatagram(datagram))));
  }

  protected release(_refusal: Failure | undefined): void {
    this.datagrams?.close();
    // After the capsules of this turn.
    queueMicrotask(() => (this.isReading ? this.stream.end() : this.stream.close()));
    if (this.isReading) this.parting = setTimeout(() => this.stream.close(), PARTING_MS).unref();
  }

  private async readCapsules(): Promise<void> {
    const parser = new CapsuleParser();
    const take = (carried: Carried) => this.take(carried);
    let failure = await readFrames(this.stream, (bytes) => parser.parse(bytes), this.peer, take);
    if (!failure && !parser.isBetweenCapsules) {
      drops.malformed++;
      failure = new Failure(this.peer, "protocol", "what it sent is cut short");
    }
    this.isReading = false;
    this.datagrams?.close();
    clearTimeout(this.parting);
    if (failure) this.stream.reset();
    else if (this.isClosed) this.stream.close();
    this.end(failure);
  }

  private take(carried: Carried): void {
    if (typeof carried !== "string") this.deliver(carried);
    else if (carried === "malformed") drops.malformed++;
  }
}
