import type { Failure } from "../failure.js";

/** Its methods must not throw. */
export interface Receiver {
  /** `payload` is lent until the call returns. */
  datagram(payload: Buffer): void;
  /** Nothing more will come or go. The owner still calls `close`. */
  ended(failure: Failure | undefined): void;
}

/** One side of one UDP flow: whole messages both ways, any of which may be lost. No method throws or waits. */
export interface Datagrams {
  /** `payload` is lent until the call returns. What cannot go is counted in `drops`. */
  send(payload: Buffer): void;
  /** Starts delivery. An end that came before is reported at once; datagrams that came before may be lost. */
  receive(receiver: Receiver): void;
  /** Releases it; further calls do nothing. With `refusal` a client is told, where there is a way, that it is in vain. */
  close(refusal?: Failure): void;
}

/** The bookkeeping that every `Datagrams` needs. */
export abstract class DatagramEnd implements Datagrams {
  protected isClosed = false;
  private receiver: Receiver | undefined = undefined;
  private ending: { readonly failure: Failure | undefined } | undefined = undefined;

  abstract send(payload: Buffer): void;

  receive(receiver: Receiver): void {
    if (this.isClosed) return;
    if (this.ending) receiver.ended(this.ending.failure);
    else this.receiver = receiver;
  }

  close(refusal?: Failure): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.receiver = undefined;
    this.release(refusal);
  }

  deliver(payload: Buffer): void {
    this.receiver?.datagram(payload);
  }

  end(failure: Failure | undefined): void {
    const { receiver } = this;
    this.receiver = undefined;
    this.ending ??= { failure };
    receiver?.ended(failure);
  }

  /** Called once. */
  protected abstract release(refusal: Failure | undefined): void;
}
