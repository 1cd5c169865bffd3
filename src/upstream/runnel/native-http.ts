// runnel's native-http: a TLS connection for each flow, TCP or UDP.
import { formatDestination } from "../../net/address.js";
import type { Scope } from "../../net/scope.js";
import type { Stream } from "../../net/stream.js";
import { DatagramEnd } from "../../net/udp/datagrams.js";
import { drops } from "../../net/udp/drops.js";
import { FrameWriter, readFrames } from "../../protocol/framed.js";
import { datagramHead, LONGEST_DATAGRAM, parseDatagram } from "../../protocol/runnel/native.js";
import type { NativeServer } from "../runnel.js";
import { TlsDialer } from "../tls-dialer.js";
import type { Dialer, Upstream } from "../upstream.js";
import { logIn } from "./native-login.js";

export function nativeHttpUpstream(server: NativeServer, dialer: Dialer): Upstream {
  const tls = new TlsDialer(dialer, server.address, server.tls);
  // The server passes an end on with close_notify, and a reset by closing without one.
  const prepare = async (scope: Scope) => (await tls.dial([], scope)).stream({ needsCloseNotify: true });
  return {
    pipelined: false,
    prepare,
    async connect(to, scope, prepared) {
      const stream = prepared ?? (await prepare(scope));
      await logIn(stream, server, formatDestination(to), "tcp");
      return stream;
    },
    async associate(to, scope) {
      const stream = (await tls.dial([], scope)).stream();
      await logIn(stream, server, formatDestination(to), "udp");
      return new UdpFlow(stream);
    },
    close() {},
  };
}

class UdpFlow extends DatagramEnd {
  private readonly stream: Stream;
  private readonly writer: FrameWriter;

  constructor(stream: Stream) {
    super();
    this.stream = stream;
    this.writer = new FrameWriter(stream, (failure) => this.end(failure));
    stream.makeDurable?.();
    const reading = readFrames(stream, parseDatagram, "upstream", (payload) => this.deliver(payload));
    void reading.then((failure) => this.end(failure));
  }

  send(payload: Buffer): void {
    if (payload.length > LONGEST_DATAGRAM) drops.oversize++;
    else if (!this.isClosed) this.writer.write(datagramHead(payload.length), payload);
  }

  protected release(): void {
    // After the datagrams of this turn.
    queueMicrotask(() => this.stream.close());
  }
}
