// What every upstream over QUIC does alike: reach the server, and notice that a connection has gone silent.
import type { Destination } from "../net/address.js";
import { Failure } from "../net/failure.js";
import type { Ip } from "../net/ip.js";
import { Occupancy } from "../net/quic/occupancy.js";
import { connectQuic, whyNoQuic } from "../net/quic/quic.js";
import type { QuicConnection, QuicConnectOptions } from "../net/quic/types.js";
import type { Scope } from "../net/scope.js";
import { firstToConnect } from "./host-dialer.js";
import type { Pooled } from "./pool.js";
import type { Host } from "./upstream.js";

/** Unanswered for so long, a connection's flows are cut. New flows have moved on long before. */
const DEATH_MS = 15_000;
const TICK_MS = 500;
/** Unanswered for so long, a connection gets no new flows. That costs little if it is wrong. QUIC says when it is dead. */
const DOUBT_MS = 2500;
/** Less than a listener of Turnout's waits, so that the two do not cross. */
const LONGEST_IDLE_MS = 100_000;
const CLOSING_GRACE_MS = 1000;

export interface QuicTransport extends Omit<QuicConnectOptions, "to" | "mark" | "patienceMs"> {
  /** The application's code for a close that is no error. */
  readonly closeCode: number;
}

/** For `Blueprint.verify`. */
export async function requireQuic(): Promise<void> {
  const problem = whyNoQuic();
  if (problem) throw new Failure("local", "other", problem);
}

/** The connection belongs to `scope`. */
export function dialQuic(
  host: Host,
  server: Destination,
  transport: QuicTransport,
  whole: Scope,
): Promise<QuicConnection> {
  async function dialAddress(ip: Ip, scope: Scope): Promise<QuicConnection> {
    const to = { host: ip, port: server.port };
    const quic = await connectQuic({ ...transport, to, mark: host.mark, patienceMs: DEATH_MS }, scope);
    scope.onAbort(() => quic.close(transport.closeCode));
    return quic;
  }

  async function dialName(name: string, scope: Scope): Promise<QuicConnection> {
    scope.onAbort(() => host.servers.doubt(name));
    return firstToConnect(await scope.within(host.servers.resolve(name)), dialAddress, scope);
  }

  return typeof server.host === "string" ? dialName(server.host, whole) : dialAddress(server.host, whole);
}

export abstract class PooledQuic implements Pooled {
  protected readonly quic: QuicConnection;
  protected readonly occupancy: Occupancy;
  private doubtful = false;

  constructor(quic: QuicConnection, closeCode: number) {
    this.quic = quic;
    this.occupancy = new Occupancy(quic, CLOSING_GRACE_MS, closeCode);
    const ticker = setInterval(() => this.tick(), TICK_MS).unref();
    void quic.closed.then(() => clearInterval(ticker));
  }

  get spent(): boolean {
    return this.occupancy.isClosing || this.quic.failure !== undefined;
  }

  get hasRoom(): boolean {
    return !this.spent && !this.doubtful && this.quic.streamsLeft > 0;
  }

  close(): void {
    this.occupancy.close();
  }

  /** Is called for as long as it is thought dead, to call off what can be asked for again on another connection. */
  protected abstract onSilence(): void;

  private tick(): void {
    this.doubtful = this.quic.unansweredMs >= DOUBT_MS;
    if (this.doubtful) this.onSilence();
    if (this.occupancy.idleMs >= LONGEST_IDLE_MS) this.close();
  }
}
