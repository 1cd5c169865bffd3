import type { Http2Session } from "node:http2";
import type { TlsLink } from "../../net/tls.js";

const LOOK_MS = 1000;
/** At a single look, a write may have just finished. */
const LOOKS = 2;

/**
 * Destroys a session that nghttp2 has given up over its peer's error. Some Nodes, such as 24.16, only stop reading
 * then, and would never notice the peer leaving. A sound session stops reading only while it writes or closes.
 */
export function endWhenDeaf(session: Http2Session, { carrier }: TlsLink): void {
  let looks = 0;
  const timer = setTimeout(() => {
    if (!carrier.isPaused() || session.closed || session.destroyed) return;
    looks = carrier.writableLength > 0 ? 0 : looks + 1;
    if (looks < LOOKS) timer.refresh();
    else session.destroy(new Error("it broke the rules of HTTP/2"));
  }, LOOK_MS).unref();
  carrier.on("pause", () => {
    looks = 0;
    timer.refresh();
  });
}
