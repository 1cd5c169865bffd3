import { formatDestination } from "../../net/address.js";
import { messageOf } from "../../net/failure.js";
import { listenQuic, whyNoQuic } from "../../net/quic/quic.js";
import { log } from "../../observe/log.js";
import { Code } from "../../protocol/http3/errors.js";
import { TRANSPORT } from "../../protocol/http3/session.js";
import { type Identity, readIdentity } from "../identity.js";
import type { Scheme } from "../listener.js";
import { Http3Server } from "./http3.js";

/** `h3://`: a proxy in HTTP/3. */
export const h3: Scheme<Identity> = {
  configure(fields) {
    const problem = whyNoQuic();
    return problem ? fields.fail(problem) : readIdentity(fields);
  },
  open(gate) {
    let connections = 0;
    let isClosed = false;
    // All connections share the socket, so it outlasts the listening.
    const closeIfDone = () => isClosed && connections === 0 && listener.close(Code.noError);
    const listener = listenQuic({ ...TRANSPORT, at: gate.at, identity: gate.own }, (quic) => {
      const visit = gate.enter(quic.peer, { reset: () => quic.close(Code.noError) });
      if (!visit) return;
      const server = new Http3Server(quic, visit);
      visit.windDown = () => server.windDown();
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
          log.warn(`h3://${formatDestination(gate.at)} keeps its old certificate: ${messageOf(error)}`);
        }
      },
    };
  },
};
