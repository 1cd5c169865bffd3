// The ports whose clients say in clear where they want to go: --port, socks5:// and http://.
import type { Arrival } from "../net/events.js";
import { asFailure, Failure } from "../net/failure.js";
import type { Ip } from "../net/ip.js";
import { onDemand } from "../net/on-demand.js";
import { NOTHING, type Stream } from "../net/stream.js";
import type { Gate, Scheme, Visit } from "./listener.js";
import { refusal } from "./refusal.js";
import { serveSocks5 } from "./socks5.js";

const loadSocks4 = onDemand<typeof import("./socks4.js")>(import.meta.url, "./socks4.js");
const loadHttp1 = onDemand<typeof import("./http/http1.js")>(import.meta.url, "./http/http1.js");

/** Ends the visit, one way or another, unless it rejects. */
type Handshake = (client: Stream, visit: Visit, local: Ip) => Promise<void>;

const socks4: Handshake = async (client, visit) => {
  const { acceptSocks4 } = loadSocks4();
  visit.become(client, await acceptSocks4(client, visit.gate.users));
};

const http: Handshake = async (client, visit) => {
  await loadHttp1().serveHttp1(client, visit);
  visit.left();
};

const byFirstByte: Handshake = async (client, visit, local) => {
  const bytes = (await client.read()) ?? NOTHING;
  client.unread(bytes);
  const [first = 5] = bytes;
  if (first === 5) return serveSocks5(client, visit, local);
  if (first === 4) return socks4(client, visit, local);
  if (first >= 0x41 && first <= 0x5a) return http(client, visit, local);
  throw new Failure("client", "protocol", "what it sent is neither SOCKS nor HTTP");
};

export const mainPort: Scheme<undefined> = {
  configure: () => undefined,
  open: (gate) =>
    gate.listenTcp((client, arrival) => {
      const { peer: source, destination, redirected } = arrival;
      if (!redirected)
        greet(
          gate,
          client,
          arrival,
          byFirstByte,
          "have the firewall redirect it to this port, or make it use SOCKS5 or HTTP as to a proxy",
        );
      else gate.carry({ client, source, listenPort: gate.at.port, destination, user: undefined, reply: undefined });
    }),
};

export const socks5Only: Scheme<undefined> = speaking(serveSocks5, "make it use SOCKS5");
export const httpOnly: Scheme<undefined> = speaking(http, "make it use this port as an HTTP proxy");

function speaking(handshake: Handshake, fix: string): Scheme<undefined> {
  return {
    configure: () => undefined,
    open: (gate) => gate.listenTcp((client, arrival) => greet(gate, client, arrival, handshake, fix)),
  };
}

function greet(
  gate: Gate,
  client: Stream,
  { peer: source, destination }: Arrival,
  handshake: Handshake,
  fix: string,
): void {
  const visit = gate.enter(source, client);
  if (!visit) return;
  handshake(client, visit, destination.host).catch((error: unknown) => {
    client.reset();
    if (!(error instanceof Failure) || error.reason !== "protocol") return visit.left(asFailure(error));
    const what = `a client on ${source.host} connected straight to port ${gate.at.port}, and ${error.message}`;
    visit.left(refusal("protocol", `${what}; ${fix}`));
  });
}
