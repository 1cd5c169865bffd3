// The ports whose clients say in clear where they want to go: --port, socks5:// and http://.
import { asFailure, Failure } from "../net/failure.js";
import { NOTHING, type Stream } from "../net/stream.js";
import type { Gate, Scheme, Visit } from "./listener.js";
import { refusal } from "./refusal.js";
import { acceptSocks5 } from "./socks5.js";

/** Ends the visit, one way or another, unless it rejects. */
type Handshake = (client: Stream, visit: Visit) => Promise<void>;

const socks5: Handshake = async (client, visit) => visit.become(client, await acceptSocks5(client, visit));

const socks4: Handshake = async (client, visit) => {
  const { acceptSocks4 } = await import("./socks4.js");
  visit.become(client, await acceptSocks4(client, visit.gate.users));
};

const http: Handshake = async (client, visit) => {
  await (await import("./http/http1.js")).serveHttp1(client, visit);
  visit.left();
};

const byFirstByte: Handshake = async (client, visit) => {
  const bytes = (await client.read()) ?? NOTHING;
  client.unread(bytes);
  const [first = 5] = bytes;
  if (first === 5) return visit.become(client, await acceptSocks5(client, visit));
  if (first === 4) return socks4(client, visit);
  if (first >= 0x41 && first <= 0x5a) return http(client, visit);
  throw new Failure("client", "protocol", "what it sent is neither SOCKS nor HTTP");
};

export const mainPort: Scheme<undefined> = {
  configure: () => undefined,
  open: (gate) =>
    gate.listenTcp((client, { peer: source, destination, redirected }) => {
      if (!redirected)
        greet(
          gate,
          client,
          source,
          byFirstByte,
          "have the firewall redirect it to this port, or make it use SOCKS5 or HTTP as to a proxy",
        );
      else gate.carry({ client, source, listenPort: gate.at.port, destination, user: undefined, reply: undefined });
    }),
};

export const socks5Only: Scheme<undefined> = speaking(socks5, "make it use SOCKS5");
export const httpOnly: Scheme<undefined> = speaking(http, "make it use this port as an HTTP proxy");

function speaking(handshake: Handshake, fix: string): Scheme<undefined> {
  return {
    configure: () => undefined,
    open: (gate) => gate.listenTcp((client, { peer }) => greet(gate, client, peer, handshake, fix)),
  };
}

function greet(gate: Gate, client: Stream, source: Visit["source"], handshake: Handshake, fix: string): void {
  const visit = gate.enter(source, client);
  if (!visit) return;
  handshake(client, visit).catch((error: unknown) => {
    client.reset();
    if (!(error instanceof Failure) || error.reason !== "protocol") return visit.left(asFailure(error));
    const what = `a client on ${source.host} connected straight to port ${gate.at.port}, and ${error.message}`;
    visit.left(refusal("protocol", `${what}; ${fix}`));
  });
}
