import type { Destination } from "../net/address.js";
import type { Scope } from "../net/scope.js";
import type { Stream } from "../net/stream.js";
import type { Dialer, Target, Upstream } from "./upstream.js";

/** What a proxy protocol says on a connection of its own before the payload starts. */
export interface Handshake {
  readonly pipelined: boolean;
  /** The part that does not depend on the destination. */
  greet?(stream: Stream): Promise<void>;
  /** Gives the stream for the payload, where that is not `stream` itself. */
  request(stream: Stream, to: Target, early: Buffer | undefined): Promise<void> | Promise<Stream>;
}

/** A proxy server that takes one connection for each flow. */
export class ProxyUpstream implements Upstream {
  readonly pipelined: boolean;
  private readonly server: Target;
  private readonly dialer: Dialer;
  private readonly handshake: Handshake;

  constructor(server: Destination, dialer: Dialer, handshake: Handshake) {
    this.pipelined = handshake.pipelined;
    this.server = { ...server, speaksFirst: handshake.greet !== undefined };
    this.dialer = dialer;
    this.handshake = handshake;
  }

  async prepare(scope: Scope): Promise<Stream> {
    const stream = await this.dialer.dial(this.server, scope);
    await this.handshake.greet?.(stream);
    return stream;
  }

  async connect(to: Target, scope: Scope, prepared?: Stream, early?: Buffer): Promise<Stream> {
    const stream = prepared ?? (await this.prepare(scope));
    return (await this.handshake.request(stream, to, early)) ?? stream;
  }

  close(): void {}
}
