import { Connection } from "./connection.js";
import type { Connections } from "./connections.js";

const LONGEST_SWEEP_MS = 30_000;

/** Ends TCP flows in which no byte has moved for `limitMs`, by looking now and then. Gives the way to stop. */
export function limitIdleTime(connections: Connections, limitMs: number): () => void {
  const seen = new WeakMap<Connection, { readonly moved: number; readonly since: number }>();
  const sweep = (): void => {
    const now = performance.now();
    for (const connection of connections.list()) {
      if (!(connection instanceof Connection) || !connection.relay) continue;
      const moved = connection.relay.sent + connection.relay.received;
      const last = seen.get(connection);
      if (last?.moved !== moved) seen.set(connection, { moved, since: now });
      else if (now - last.since >= limitMs) connection.relay.cut("timed-out");
    }
  };
  // After the sockets have had their turn, or a stall of this process would count as the flows' silence.
  const timer = setInterval(() => setImmediate(sweep), Math.min(limitMs / 4, LONGEST_SWEEP_MS)).unref();
  return () => clearInterval(timer);
}
