// Many flows on few connections, for every protocol that multiplexes.
import { asFailure, Failure } from "../net/failure.js";
import { Scope } from "../net/scope.js";
import { CLOSED, type Stream } from "../net/stream.js";

const MOST_CONNECTIONS = 512;
const LONGEST_HANDSHAKE_MS = 30_000;
/** A handshake that nobody waits for goes on, for the next flow's sake. By this age it is likely to be lost. */
const LONGEST_UNATTENDED_MS = 3000;

/** A connection that carries many exchanges at once. */
export interface Pooled {
  /** It can take a request now: it is under its stream limit, has had no GOAWAY, and is not thought dead. */
  readonly hasRoom: boolean;
  /** It will never take one again, and closes by itself after its last exchange. */
  readonly spent: boolean;
  /** Makes it `spent`. */
  close(): void;
}

/**
 * What `prepare` gives in place of a connection of one's own. It has ended already, so it is never kept warm, while the
 * scheduler can still tell a server that cannot be reached from a request that failed.
 */
export const SHARED: Stream = {
  read: () => Promise.resolve(null),
  write: () => Promise.reject(CLOSED),
  interrupt() {},
  unread() {},
  end() {},
  close() {},
  reset() {},
};

interface Opening {
  readonly scope: Scope;
  readonly startedAt: number;
  readonly done: Promise<void>;
  waiting: number;
}

/** Fills the oldest connection first, and opens one more when none has room. */
export class Pool<C extends Pooled> {
  private readonly open: (scope: Scope) => Promise<C>;
  private readonly seats: number;
  private connections: C[] = [];
  private opening: Opening | undefined = undefined;
  private handshakes = 0;
  private closed = false;

  /**
   * The scope of `open` belongs to no flow, and is aborted only before `open` has succeeded. Once `seats` flows wait for
   * one handshake, another starts beside it.
   */
  constructor(open: (scope: Scope) => Promise<C>, seats = Number.POSITIVE_INFINITY) {
    this.open = open;
    this.seats = seats;
  }

  async prepare(scope: Scope): Promise<Stream> {
    if (!this.withRoom()) await this.grow(scope);
    return SHARED;
  }

  /** `take` gets a connection with room, and must take up that room before it returns. */
  async use<T>(scope: Scope, take: (connection: C) => T | Promise<T>): Promise<T> {
    let connection = this.withRoom();
    for (; !connection; connection = this.withRoom()) await this.grow(scope);
    if (scope.failure) throw scope.failure;
    return take(connection);
  }

  hasRoomBesides(one: C): boolean {
    return this.connections.some((connection) => connection !== one && connection.hasRoom);
  }

  close(): void {
    this.closed = true;
    for (const connection of this.connections.splice(0)) connection.close();
  }

  private withRoom(): C | undefined {
    return this.connections.find((connection) => connection.hasRoom);
  }

  private async grow(scope: Scope): Promise<void> {
    if (scope.failure) throw scope.failure;
    const old = this.opening;
    if (old?.waiting === 0 && performance.now() - old.startedAt > LONGEST_UNATTENDED_MS) old.scope.abort(CLOSED);
    const opening = old && !old.scope.failure && old.waiting < this.seats ? old : this.startOpening();
    opening.waiting++;
    try {
      await scope.within(opening.done);
    } finally {
      opening.waiting--;
    }
  }

  private startOpening(): Opening {
    this.connections = this.connections.filter((connection) => !connection.spent);
    if (this.connections.length + this.handshakes >= MOST_CONNECTIONS) {
      throw new Failure("upstream", "other", `all ${MOST_CONNECTIONS} connections to it are full`);
    }
    const scope = new Scope();
    this.opening = { scope, startedAt: performance.now(), done: this.add(scope), waiting: 0 };
    return this.opening;
  }

  private async add(scope: Scope): Promise<void> {
    const giveUp = () => scope.abort(new Failure("upstream", "timeout", "it did not finish its handshake"));
    const limit = setTimeout(giveUp, LONGEST_HANDSHAKE_MS).unref();
    this.handshakes++;
    try {
      const connection = await scope.within(this.open(scope));
      if (!connection.hasRoom) {
        connection.close();
        throw new Failure("upstream", "other", "it takes no requests on a new connection");
      }
      this.connections.push(connection);
      // Those who wait for it get their turn first.
      if (this.closed) setImmediate(() => this.close());
    } catch (error) {
      scope.abort(asFailure(error));
      throw error;
    } finally {
      this.handshakes--;
      clearTimeout(limit);
      if (this.opening?.scope === scope) this.opening = undefined;
    }
  }
}
