import { createSecureContext } from "node:tls";
import { asFailure, messageOf } from "../../net/failure.js";
import type { Stream } from "../../net/stream.js";
import { acceptTls, type TlsLink } from "../../net/tls.js";
import { log } from "../../observe/log.js";
import { type Identity, readIdentity } from "../identity.js";
import type { Scheme, Visit } from "../listener.js";
import { serveHttp1 } from "./http1.js";
import { serveHttp2 } from "./http2.js";

const PROTOCOLS = ["h2", "http/1.1"];

/** `https://`: a proxy behind TLS, in HTTP/2 or HTTP/1.1 as the client likes. */
export const https: Scheme<Identity> = {
  configure: readIdentity,
  open(gate) {
    let context = createSecureContext(gate.own);
    const listener = gate.listenTcp((client, { peer }) => {
      let link: Pick<Stream, "reset"> = client;
      const visit = gate.enter(peer, { reset: () => link.reset() });
      if (!visit) return;
      visit.windDown = () => client.reset();
      acceptTls(client, context, PROTOCOLS)
        .then((secured) => {
          link = secured;
          serve(secured, visit);
        })
        .catch((error: unknown) => {
          link.reset();
          visit.left(asFailure(error));
        });
    });
    return {
      close: () => listener.close(),
      reloaded() {
        context = createSecureContext(gate.own);
      },
    };
  },
};

function serve(link: TlsLink, visit: Visit): void {
  if (link.socket.destroyed) visit.left();
  link.socket.once("close", () => visit.left());
  if (link.alpn === "h2") serveHttp2(link, visit);
  else
    serveHttp1(link.stream(), visit, "https").catch((error: unknown) =>
      log.debug(`${visit.source.host}: ${messageOf(error)}`),
    );
}
