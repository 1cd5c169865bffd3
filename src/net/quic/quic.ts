import { Failure } from "../failure.js";
import type { Scope } from "../scope.js";
import type { QuicConnection, QuicConnectOptions, QuicListener, QuicListenOptions } from "./types.js";

/** Undefined if QUIC can be used. Otherwise why not, with the command that fixes it. */
export function whyNoQuic(): string | undefined {
  return "this build has no QUIC addon";
}

/** Resolves once the server has been verified. Aborting `scope` matters only until then. */
export function connectQuic(_options: QuicConnectOptions, _scope: Scope): Promise<QuicConnection> {
  return Promise.reject(new Failure("local", "other", `${whyNoQuic()}`));
}

/** `onConnection` is called after each handshake. Throws a `Failure` if the address or the identity cannot be used. */
export function listenQuic(
  _options: QuicListenOptions,
  _onConnection: (connection: QuicConnection) => void,
): QuicListener {
  throw new Failure("local", "other", `${whyNoQuic()}`);
}
