import { formatDestination } from "../net/address.js";
import { messageOf } from "../net/failure.js";
import { listenQuic, whyNoQuic } from "../net/quic/quic.js";
import type { QuicConnection, QuicListenOptions } from "../net/quic/types.js";
import { log } from "../observe/log.js";
import { type Identity, readIdentity } from "./identity.js";
import type { Gate, Listener, ListenerFields, Visit } from "./listener.js";

interface Transport extends Omit<QuicListenOptions, "at" | "identity"> {
  /** The application's code for a close that is no error. */
  readonly closeCode: number;
}

export function readQuicIdentity(fields: ListenerFields): Promise<Identity> {
  const problem = whyNoQuic();
  return problem ? fields.fail(problem) : readIdentity(fields);
}

/** Binds `gate.at`, and makes each connection a visit, which ends with it. `serve` must not throw. */
export function listenForVisits(
  gate: Gate<Identity>,
  transport: Transport,
  serve: (quic: QuicConnection, visit: Visit) => void,
): Listener {
  let connections = 0;
  let isClosed = false;
  // All connections share the socket, so it outlasts the listening.
  const closeIfDone = () => isClosed && connections === 0 && listener.close(transport.closeCode);
  const listener = listenQuic({ ...transport, at: gate.at, identity: gate.own }, (quic) => {
    const visit = gate.enter(quic.peer, { reset: () => quic.close(transport.closeCode) });
    if (!visit) return;
    serve(quic, visit);
    connections++;
    void quic.closed.then(() => {
      visit.left();
      connections--;
      closeIfDone();
    });
  });
  return {
    close() {
      isClosed = true;
      listener.stopAccepting();
      closeIfDone();
    },
    reloaded() {
      try {
        listener.setIdentity(gate.own);
      } catch (error) {
        log.warn(`the listener on ${formatDestination(gate.at)} keeps its old certificate: ${messageOf(error)}`);
      }
    },
  };
}
