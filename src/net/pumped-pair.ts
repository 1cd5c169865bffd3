import { addon, type Handle } from "./addon.js";
import { SystemFailure } from "./errno.js";
import { type Owner, own } from "./events.js";
import type { Meter } from "./meter.js";
import type { Ending, Relay, RelayObserver } from "./relay.js";
import type { TcpSocket } from "./tcp-socket.js";

/** In the order of `enum ending` in native/pair.h. */
const ENDINGS: readonly Ending[] = ["finished", "client-failed", "upstream-failed", "timed-out"];

/** Two sockets that the addon relays by itself. */
export class PumpedPair implements Relay, Owner {
  readonly handle: Handle;
  /** The pump writes into it, so it must not be collected first. */
  readonly meter: Meter;
  private readonly client: TcpSocket;
  private readonly upstream: TcpSocket;
  private observer: RelayObserver | undefined;

  constructor(client: TcpSocket, upstream: TcpSocket, meter: Meter, halfCloseMs: number, observer: RelayObserver) {
    this.handle = client.handle;
    this.meter = meter;
    this.client = client;
    this.upstream = upstream;
    this.observer = observer;
    const fromClient = client.takeUnread();
    const fromUpstream = upstream.takeUnread();
    const result = addon.pump(client.handle, upstream.handle, fromClient, fromUpstream, meter.pumped, halfCloseMs);
    if (result < 0) throw new SystemFailure(-result, "local");
    own(this);
  }

  onPumped(ending: number, sentAll: boolean, sent: number, receivedAll: boolean, received: number): void {
    // A side that has not had the other's whole stream must not see a clean end.
    if (receivedAll) this.client.close();
    if (sentAll) this.upstream.close();
    this.end(ENDINGS[ending] ?? "cut", sent, received);
  }

  get sent(): number {
    return addon.pumpedFrom(this.client.handle);
  }

  get received(): number {
    return addon.pumpedFrom(this.upstream.handle);
  }

  cut(ending: Ending = "cut"): void {
    addon.recall(this.handle);
    this.end(ending, this.sent, this.received);
  }

  private end(ending: Ending, sent: number, received: number): void {
    const { observer } = this;
    this.observer = undefined;
    this.client.reset();
    this.upstream.reset();
    observer?.ended(ending, sent, received);
  }
}
