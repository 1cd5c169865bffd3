// runnel's native-mux: many flows on each TLS connection.
import { NATIVE_MUX } from "../../protocol/runnel/mux-frames.js";
import type { NativeServer } from "../runnel.js";
import { TlsDialer } from "../tls-dialer.js";
import type { Dialer, Upstream } from "../upstream.js";
import { muxUpstream } from "./mux-upstream.js";
import { logIn } from "./native-login.js";

export function nativeMuxUpstream(server: NativeServer, dialer: Dialer, mostStreams: number): Upstream {
  const tls = new TlsDialer(dialer, server.address, server.tls);
  return muxUpstream({
    framing: NATIVE_MUX,
    mostStreams,
    async dial(scope) {
      const carrier = (await tls.dial([], scope)).stream({ keepsWritesApart: true });
      await logIn(carrier, server, "__mux__", "tcp");
      return carrier;
    },
    async request(open) {
      const stream = await open();
      await stream.accepted();
      return stream;
    },
  });
}
