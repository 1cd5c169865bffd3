import { Code } from "../../protocol/http3/errors.js";
import { TRANSPORT } from "../../protocol/http3/session.js";
import type { Identity } from "../identity.js";
import type { Scheme } from "../listener.js";
import { listenForVisits, readQuicIdentity } from "../quic.js";
import { Http3Server } from "./http3.js";

/** `h3://`: a proxy in HTTP/3. */
export const h3: Scheme<Identity> = {
  configure: readQuicIdentity,
  open: (gate) =>
    listenForVisits(gate, { ...TRANSPORT, closeCode: Code.noError }, (quic, visit) => {
      const server = new Http3Server(quic, visit);
      visit.windDown = () => server.windDown();
    }),
};
