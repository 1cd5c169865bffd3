import { CopiedPair } from "./copied-pair.js";
import type { Meter } from "./meter.js";
import { PumpedPair } from "./pumped-pair.js";
import type { Stream } from "./stream.js";
import { TcpSocket } from "./tcp-socket.js";

export type Ending = "finished" | "client-failed" | "upstream-failed" | "timed-out" | "cut";

export interface RelayObserver {
  /** Called once, after both streams are released, with the bytes that went each way. */
  ended(ending: Ending, sent: number, received: number): void;
}

export interface Relay {
  /** Resets both streams now. */
  cut(ending?: "cut" | "timed-out"): void;
  /** The bytes so far, from the client and to it. */
  readonly sent: number;
  readonly received: number;
}

/**
 * Takes over both streams and moves bytes until both directions have ended. An end is passed on as an end and an
 * error as a reset. Once one direction has ended, `halfCloseMs` without traffic ends the other.
 */
export function relay(
  client: Stream,
  upstream: Stream,
  meter: Meter,
  halfCloseMs: number,
  observer: RelayObserver,
): Relay {
  return client instanceof TcpSocket && upstream instanceof TcpSocket
    ? new PumpedPair(client, upstream, meter, halfCloseMs, observer)
    : new CopiedPair(client, upstream, meter, halfCloseMs, observer);
}
