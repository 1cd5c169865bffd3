// TLS over any `Stream`, in both roles. Import it only when it is needed: Node's TLS takes a few MiB.
import type { Duplex } from "node:stream";
import { type ConnectionOptions, connect, type SecureContext, TLSSocket } from "node:tls";
import type { Destination } from "./address.js";
import { LentStream } from "./duplex.js";
import { Failure, type Fault, messageOf } from "./failure.js";
import { NodeStream } from "./node-stream.js";
import type { Stream } from "./stream.js";

export interface TlsHabits {
  /** The peer always ends with close_notify, so a close without one is a cut. */
  readonly needsCloseNotify?: boolean;
  /** Each write starts a record of its own. */
  readonly keepsWritesApart?: boolean;
}

/** A finished handshake. Go on at once, with either `stream()` or, for Node's HTTP/2, `socket`. */
export class TlsLink {
  readonly socket: TLSSocket;
  readonly carrier: LentStream;
  private readonly peer: Fault;

  constructor(socket: TLSSocket, carrier: LentStream, peer: Fault) {
    this.socket = socket;
    this.carrier = carrier;
    this.peer = peer;
  }

  /** The protocol agreed on, if any. */
  get alpn(): string | undefined {
    return this.socket.alpnProtocol || undefined;
  }

  stream({ needsCloseNotify = false, keepsWritesApart = false }: TlsHabits = {}): Stream {
    if (keepsWritesApart) Object.assign(this.socket, { _writev: null });
    return new TlsStream(this, this.peer, needsCloseNotify);
  }

  /** Resets the carrier, with no close_notify that would pass for an end. */
  reset(): void {
    this.carrier.stream.reset();
    this.socket.destroy();
  }
}

class TlsStream extends NodeStream<TLSSocket> {
  private readonly link: TlsLink;

  constructor(link: TlsLink, peer: Fault, needsCloseNotify: boolean) {
    super(link.socket, peer);
    this.link = link;
    const { socket } = link;
    socket.prependListener("error", (error) => this.fail(tlsFailure(error, peer)));
    // Once both directions have ended, Node destroys the socket with its carrier. With bytes unread, no "end" follows.
    const { push } = socket;
    socket.push = (bytes) => {
      // Node reports both kinds of end alike, but a close_notify before the carrier's own.
      if (bytes === null && needsCloseNotify && !this.ended && link.carrier.readableEnded) {
        this.fail("the connection was cut");
      }
      if (bytes === null && !this.failure && !socket.destroyed) this.ended = true;
      return push.call(socket, bytes);
    };
  }

  protected override abort(): void {
    this.link.reset();
  }
}

/** Whom the certificate must be for. A hello may hold neither an address nor a name's final dot. */
export function serverIdentity(host: Destination["host"]): Pick<ConnectionOptions, "host" | "servername"> {
  return { host: String(host), ...(typeof host === "string" && { servername: host.replace(/\.$/, "") }) };
}

/** Takes `carrier` over; resetting it gives up the handshake. Whether the certificate will do is for `options` to say. */
export function connectTls(carrier: Stream, options: ConnectionOptions): Promise<TlsLink> {
  return handshake(carrier, "upstream", "secureConnect", (socket) => connect({ ...options, socket }));
}

/** Takes `carrier` over, with any bytes that were put back; resetting it gives up the handshake. */
export function acceptTls(carrier: Stream, secureContext: SecureContext, alpn: readonly string[]): Promise<TlsLink> {
  return handshake(carrier, "client", "secure", (duplex) => {
    const socket = new TLSSocket(duplex, { isServer: true, secureContext, ALPNProtocols: [...alpn] });
    // What Node's own TLS server does for its sockets: without it, errors go unreported and HTTP/2 never starts.
    socket.on("_tlsError", (error) => socket.destroy(error));
    return socket.once("secure", () => Object.assign(socket, { secureConnecting: false }).disableRenegotiation());
  });
}

function handshake(carrier: Stream, peer: Fault, done: string, start: (on: Duplex) => TLSSocket): Promise<TlsLink> {
  return new Promise((resolve, reject) => {
    const lent = new LentStream(carrier);
    const socket = start(lent);
    const link = new TlsLink(socket, lent, peer);
    const fail = (error: unknown) => {
      reject(tlsFailure(error, peer));
      link.reset();
    };
    const closed = () => fail(new Failure(peer, "closed", "the connection was closed during the TLS handshake"));
    socket.on("error", fail).on("end", closed).on("close", closed);
    socket.once(done, () => {
      socket.off("end", closed).off("close", closed);
      // Node's HTTP/2 would wait on a half-closed socket for ever.
      if (link.alpn === "h2") socket.once("end", () => socket.destroy());
      resolve(link);
    });
  });
}

/** In TLS 1.3 a server's objection to the client's certificate comes after the handshake, as an error on reading. */
export function tlsFailure(error: unknown, peer: Fault): Failure {
  if (error instanceof Failure) return error;
  // OpenSSL's messages name its source files; its reasons do not.
  const { reason } = error as { reason?: string };
  if (reason === undefined) return new Failure(peer, "closed", messageOf(error));
  if (peer === "upstream" && /alert.*(certificate|unknown ca)/.test(reason)) {
    return new Failure(peer, "denied", `it wants another client certificate (${reason}); check "tls cert"`);
  }
  return new Failure(
    peer,
    "protocol",
    `TLS failed: ${reason === "wrong version number" ? "it speaks no TLS" : reason}`,
  );
}
