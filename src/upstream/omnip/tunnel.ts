// Connections to an omnip server, each of which logs in once and then carries a stream for each flow.
import type { Destination } from "../../net/address.js";
import { asFailure, Failure } from "../../net/failure.js";
import { type QuicConnection, QuicFailure, type QuicStream } from "../../net/quic/types.js";
import type { Scope } from "../../net/scope.js";
import type { Stream } from "../../net/stream.js";
import { encodeLogin, type Network, parseVerdict, TRANSPORT } from "../../protocol/omnip.js";
import { ask } from "../../protocol/read.js";
import { Pool } from "../pool.js";
import { dialQuic, PooledQuic, type QuicTransport } from "../pooled-quic.js";
import type { Host } from "../upstream.js";

const MOST_TRIES = 3;
const LONGEST_QUOTE = 200;
const LOST = new Failure("upstream", "closed", "its connection was lost");

interface Settings {
  readonly server: Destination;
  readonly transport: QuicTransport;
  readonly password: string;
  readonly network: Network;
  /** For so long after a failed connection, no other is tried. */
  readonly retryMs: number;
}

type Handshake = (stream: QuicStream) => Promise<void> | void;

export class Connection extends PooledQuic {
  private readonly unanswered = new Set<QuicStream>();

  /** Undefined if it has no room. */
  openStream(): QuicStream | undefined {
    try {
      const stream = this.hasRoom ? this.quic.open() : undefined;
      if (stream) stream.onReleased = this.occupancy.enter();
      return stream;
    } catch {
      return undefined;
    }
  }

  /** Undefined if the connection was at fault. No payload has been sent, so another may be asked. */
  async carry(handshake: Handshake, scope: Scope): Promise<Stream | undefined> {
    const stream = this.openStream();
    if (!stream) return undefined;
    scope.onAbort(() => stream.reset());
    this.unanswered.add(stream);
    try {
      await handshake(stream);
      return stream;
    } catch (error) {
      if (scope.failure) throw scope.failure;
      if (this.unanswered.has(stream) && error !== this.quic.failure) throw error;
      stream.reset();
      return undefined;
    } finally {
      this.unanswered.delete(stream);
    }
  }

  protected onSilence(): void {
    for (const stream of this.unanswered) stream.reset();
    this.unanswered.clear();
  }
}

export class Tunnel extends Pool<Connection> {
  /** Makes a connection outside the pool, which belongs to `scope`. */
  readonly logIn: (scope: Scope) => Promise<QuicConnection>;

  constructor(host: Host, settings: Settings) {
    const logIn = pausingAfterFailure(settings.retryMs, (scope) => connect(host, settings, scope));
    super(async (scope) => new Connection(await logIn(scope), TRANSPORT.closeCode));
    this.logIn = logIn;
  }

  /** The stream belongs to `scope`. */
  async stream(scope: Scope, handshake: Handshake): Promise<Stream> {
    for (let tries = 0; tries < MOST_TRIES; tries++) {
      const stream = await this.use(scope, (connection) => connection.carry(handshake, scope));
      if (stream) return stream;
    }
    throw LOST;
  }
}

function pausingAfterFailure<T>(ms: number, work: (scope: Scope) => Promise<T>): (scope: Scope) => Promise<T> {
  let last: { readonly failure: Failure; readonly at: number } | undefined;
  return async (scope) => {
    if (last && performance.now() - last.at < ms) throw last.failure;
    try {
      return await work(scope);
    } catch (error) {
      const failure = asFailure(error);
      if (failure.fault === "upstream") last = { failure, at: performance.now() };
      throw failure;
    }
  };
}

async function connect(
  host: Host,
  { server, transport, password, network }: Settings,
  scope: Scope,
): Promise<QuicConnection> {
  const quic = await dialQuic(host, server, transport, scope);
  const stream = quic.open();
  if (!stream) throw new Failure("upstream", "protocol", "it allows no streams, so it is no omnip server");
  try {
    const why = await ask(stream, encodeLogin(password, network), parseVerdict);
    if (why === undefined) return quic;
    const quoted = (password ? why.replaceAll(password, "***") : why).slice(0, LONGEST_QUOTE);
    throw new Failure("upstream", "denied", `it refused the login: ${JSON.stringify(quoted)}`);
  } catch (error) {
    if (scope.failure) throw scope.failure;
    // omnip never says why.
    if (!(error instanceof QuicFailure) && asFailure(error).reason !== "closed") throw error;
    const advice = `check "omnip password", and that the server carries ${network.toUpperCase()}`;
    throw new Failure("upstream", "denied", `it hung up on the login; ${advice}`);
  } finally {
    stream.close();
  }
}
