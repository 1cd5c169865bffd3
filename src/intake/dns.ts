import { DNS_PORT, type Endpoint } from "../net/address.js";
import { ANY_IPV6 } from "../net/ip.js";
import type { Stream } from "../net/stream.js";
import type { Scheme } from "./listener.js";
import { listenUdp } from "./udp/forward.js";

/** The destination of a query that was sent to the gateway itself. It is known by identity. */
export const ANY_RESOLVER: Endpoint = { host: ANY_IPV6, port: DNS_PORT };

/** `dns://ADDRESS`: a name server on UDP and TCP, whose queries are treated as captured ones are. */
export const nameServer: Scheme<undefined> = {
  configure: () => undefined,
  open(gate) {
    const call = { listenPort: gate.at.port, destination: ANY_RESOLVER, user: undefined, reply: undefined };
    const accept = (client: Stream, source: Endpoint): void =>
      gate.admits(source) ? gate.carry({ ...call, client, source }) : client.reset();
    const tcp = gate.listenTcp((client, { peer }) => accept(client, peer));
    try {
      const udp = listenUdp(gate, (client, source) => gate.carryDatagrams({ ...call, network: "udp", client, source }));
      return {
        close() {
          tcp.close();
          udp.close();
        },
      };
    } catch (error) {
      tcp.close();
      throw error;
    }
  },
};
