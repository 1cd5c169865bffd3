import { Failure } from "../../net/failure.js";
import type { Stream } from "../../net/stream.js";
import { DatagramEnd } from "../../net/udp/datagrams.js";
import { FrameWriter, readFrames } from "../../protocol/framed.js";
import { parseServerDatagram, writeDatagram } from "../../protocol/omnip.js";
import type { Connection } from "./tunnel.js";

/** After 5 s without an answer omnip stops passing answers on for good, though it keeps the stream open. */
const DEAF_MS = 4000;
const NO_STREAM = new Failure("upstream", "closed", "its connection takes no more streams");

/** One UDP flow, on one stream after another. */
export class StreamedDatagrams extends DatagramEnd {
  private readonly connection: Connection;
  private current: { readonly stream: Stream; readonly writer: FrameWriter; heardAt: number } | undefined = undefined;
  /** Answers may still be on their way there. */
  private previous: Stream | undefined = undefined;

  constructor(connection: Connection) {
    super();
    this.connection = connection;
    this.renew();
  }

  send(payload: Buffer): void {
    if (this.current && performance.now() - this.current.heardAt > DEAF_MS) this.renew();
    if (this.current) writeDatagram(this.current.writer, payload, "client");
  }

  protected release(): void {
    this.previous?.close();
    this.current?.stream.close();
    this.current = undefined;
  }

  private renew(): void {
    this.previous?.close();
    this.previous = this.current?.stream;
    this.current = undefined;
    const stream = this.connection.openStream();
    if (!stream) {
      this.end(NO_STREAM);
      return;
    }
    const onEnd = (failure: Failure | undefined) => this.current === leg && this.end(failure);
    const leg = { stream, writer: new FrameWriter(stream, onEnd), heardAt: performance.now() };
    this.current = leg;
    void readFrames(stream, parseServerDatagram, "upstream", (payload) => {
      leg.heardAt = performance.now();
      this.deliver(payload);
    }).then(onEnd);
  }
}
