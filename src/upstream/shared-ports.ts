// Calls and games learn their outside port from one server and tell it to their peers. That works only if all flows
// from one client's socket leave by one port (RFC 4787, endpoint-independent mapping). Answers are taken only from
// where a flow has sent.
import type { Destination, Endpoint } from "../net/address.js";
import { asFailure, type Failure } from "../net/failure.js";
import { Scope } from "../net/scope.js";
import { CLOSED } from "../net/stream.js";
import { DatagramEnd, type Datagrams } from "../net/udp/datagrams.js";
import { drops } from "../net/udp/drops.js";
import { keyOf } from "../net/udp/keys.js";

/** One outside port, which can send anywhere. */
export interface Port {
  /** What it gives never throws, and only borrows its payload. */
  senderTo(to: Destination): (payload: Buffer) => void;
}

/** Is told what happens at a port. */
export interface PortWatcher {
  /** `payload` is lent. It is quickest when `from` is the very object of the last call. */
  received(payload: Buffer, from: Destination): void;
  ended(failure: Failure): void;
}

/** Rejects with a `Failure`. The port, and whatever a failed call left open, is released when `scope` is aborted. */
export type OpenPort = (watcher: PortWatcher, scope: Scope) => Promise<Port>;

class PortFlow extends DatagramEnd {
  sender: ((payload: Buffer) => void) | undefined = undefined;
  readonly to: Destination;
  private readonly port: SharedPort;

  constructor(port: SharedPort, to: Destination) {
    super();
    this.port = port;
    this.to = to;
  }

  send(payload: Buffer): void {
    if (!this.isClosed) this.sender?.(payload);
  }

  protected release(): void {
    this.port.leave(this);
  }
}

class SharedPort implements PortWatcher {
  readonly flows = new Map<string, PortFlow>();
  readonly scope = new Scope();
  readonly opened: Promise<Port>;
  /** The only flow, where that has a name. Its answers come from an address that only the server knows. */
  private named: PortFlow | undefined = undefined;
  private last: { readonly from: Destination; readonly flow: PortFlow } | undefined = undefined;

  constructor(open: OpenPort) {
    this.opened = open(this, this.scope);
    this.opened.catch((error: unknown) => this.ended(asFailure(error)));
  }

  join(to: Destination): PortFlow {
    const flow = new PortFlow(this, to);
    this.flows.set(keyOf(to), flow);
    if (typeof to.host === "string") this.named = flow;
    return flow;
  }

  leave(flow: PortFlow): void {
    this.flows.delete(keyOf(flow.to));
    this.last = undefined;
    if (this.flows.size === 0) this.scope.abort(CLOSED);
  }

  received(payload: Buffer, from: Destination): void {
    if (this.last?.from !== from) {
      const flow = this.named?.to.port === from.port ? this.named : this.flows.get(keyOf(from));
      this.last = flow && { from, flow };
    }
    if (this.last) this.last.flow.deliver(payload);
    else drops.stranger++;
  }

  ended(failure: Failure): void {
    this.scope.abort(failure);
    for (const flow of [...this.flows.values()]) flow.end(failure);
  }
}

/** The ports of one upstream. Each lasts as long as its flows. */
export class SharedPorts {
  private readonly ports = new Map<string, SharedPort>();

  /**
   * As `Upstream.associate`. `open` is called unless `client` has a port of that `kind` already. A flow gets a port to
   * itself if it has no client, or if its answers could not be told from another's.
   */
  async associate(
    { to, client, kind }: { readonly to: Destination; readonly client: Endpoint | undefined; readonly kind: string },
    open: OpenPort,
    scope: Scope,
  ): Promise<Datagrams> {
    if (scope.failure) throw scope.failure;
    const key = client && typeof to.host !== "string" ? keyOf(client) + kind : undefined;
    const known = key === undefined ? undefined : this.ports.get(key);
    const port = known && !known.flows.has(keyOf(to)) ? known : new SharedPort(open);
    if (key !== undefined && !known) {
      this.ports.set(key, port);
      port.scope.onAbort(() => this.ports.delete(key));
    }
    const flow = port.join(to);
    scope.onAbort(() => flow.close());
    flow.sender = (await scope.within(port.opened)).senderTo(to);
    return flow;
  }
}
