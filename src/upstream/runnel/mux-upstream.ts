import { formatDestination } from "../../net/address.js";
import type { Scope } from "../../net/scope.js";
import type { Stream } from "../../net/stream.js";
import { Unprocessed } from "../../protocol/http-exchange.js";
import type { MuxFraming } from "../../protocol/runnel/mux-frames.js";
import { Pool } from "../pool.js";
import type { Target, Upstream } from "../upstream.js";
import { MuxConnection } from "./mux-connection.js";
import type { MuxStream } from "./mux-stream.js";

const MOST_TRIES = 3;

/** What one multiplexed mode has of its own. */
export interface MuxMode {
  readonly framing: MuxFraming;
  readonly mostStreams: number;
  /** Gives a connection that is ready for frames. */
  dial(scope: Scope): Promise<Stream>;
  /** Takes a stream from `open` as far as the destination. */
  request(open: () => Promise<MuxStream>, to: Target): Promise<Stream>;
}

export function muxUpstream(mode: MuxMode): Upstream {
  const isSurplus = (connection: MuxConnection) => pool.hasRoomBesides(connection);
  const pool: Pool<MuxConnection> = new Pool(
    async (scope) => new MuxConnection(await mode.dial(scope), mode.framing, mode.mostStreams, isSurplus),
    mode.mostStreams,
  );
  return {
    pipelined: false,
    prepare: (scope) => pool.prepare(scope),
    async connect(to, scope) {
      const open = () => pool.use(scope, (connection) => connection.open(formatDestination(to), scope));
      for (let tries = 1; ; tries++) {
        try {
          return await mode.request(open, to);
        } catch (error) {
          if (!(error instanceof Unprocessed) || tries === MOST_TRIES) throw error;
        }
      }
    },
    close: () => pool.close(),
  };
}
