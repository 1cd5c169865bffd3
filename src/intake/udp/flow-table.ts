// For ways in whose clients send bare datagrams: a flow is all that goes from one source to one destination.
import type { Destination, Endpoint } from "../../net/address.js";
import type { Failure } from "../../net/failure.js";
import { DatagramEnd, type Datagrams } from "../../net/udp/datagrams.js";
import { drops } from "../../net/udp/drops.js";
import { keyOf } from "../../net/udp/keys.js";

/** For so long a refusal stands, so that a client that keeps sending is not routed and logged for each datagram. */
const REFUSED_MS = 2000;
const MOST_REFUSALS = 4096;

/** What a way in does for one flow. No method throws. */
export interface Return {
  /** To the client. `payload` is lent. */
  send(payload: Buffer): void;
  /** Tells the client that its datagram was in vain. */
  refuse?(): void;
  /** The flow is over. */
  closed?(): void;
}

export interface Way<To extends Destination> {
  /** Undefined drops the datagram, which the way counts. */
  admit(from: Endpoint, to: To): Return | undefined;
  /** Hands the flow to the gateway, which closes `client` when it is over. */
  carry(client: Datagrams, from: Endpoint, to: To): void;
}

class TableFlow extends DatagramEnd {
  readonly back: Return;
  private readonly onClosed: (refused: boolean) => void;

  constructor(back: Return, onClosed: (refused: boolean) => void) {
    super();
    this.back = back;
    this.onClosed = onClosed;
  }

  send(payload: Buffer): void {
    if (!this.isClosed) this.back.send(payload);
  }

  protected release(refusal: Failure | undefined): void {
    this.back.closed?.();
    this.onClosed(refusal !== undefined);
  }
}

/** The gateway bounds the number of flows. */
export class FlowTable<To extends Destination = Endpoint> {
  private readonly way: Way<To>;
  private readonly flows = new Map<string, TableFlow>();
  /** Oldest first. */
  private readonly refusals = new Map<string, { readonly back: Return; readonly until: number }>();
  private last: { readonly from: Endpoint; readonly to: To; readonly flow: TableFlow } | undefined = undefined;

  constructor(way: Way<To>) {
    this.way = way;
  }

  /** `payload` is lent. It is quickest when `from` and `to` are the very objects of the last call. */
  received(payload: Buffer, from: Endpoint, to: To): void {
    if (!this.continued(payload, from, to)) this.begin(keyOf(from) + keyOf(to), from, to)?.deliver(payload);
  }

  /** The same, but false if there is no such flow yet. */
  continued(payload: Buffer, from: Endpoint, to: To): boolean {
    if (this.last?.from !== from || this.last.to !== to) {
      const flow = this.flows.get(keyOf(from) + keyOf(to));
      this.last = flow && { from, to, flow };
    }
    const { last } = this;
    last?.flow.deliver(payload);
    return last !== undefined;
  }

  end(from: Endpoint, to: To): void {
    this.flows.get(keyOf(from) + keyOf(to))?.end(undefined);
  }

  /** Ends every flow. */
  close(): void {
    for (const flow of [...this.flows.values()]) flow.end(undefined);
    this.refusals.clear();
  }

  private begin(key: string, from: Endpoint, to: To): TableFlow | undefined {
    const refusal = this.refusals.get(key);
    if (refusal && performance.now() < refusal.until) {
      drops.refused++;
      refusal.back.refuse?.();
      return undefined;
    }
    this.refusals.delete(key);
    const back = this.way.admit(from, to);
    if (!back) return undefined;
    const flow = new TableFlow(back, (refused) => this.forget(key, refused ? back : undefined));
    this.flows.set(key, flow);
    this.way.carry(flow, from, to);
    return flow;
  }

  private forget(key: string, refused: Return | undefined): void {
    this.flows.delete(key);
    this.last = undefined;
    if (!refused) return;
    refused.refuse?.();
    const now = performance.now();
    for (const [old, { until }] of this.refusals) {
      if (until > now && this.refusals.size < MOST_REFUSALS) break;
      this.refusals.delete(old);
    }
    this.refusals.set(key, { back: refused, until: now + REFUSED_MS });
  }
}
