import type { Destination, Endpoint } from "../../net/address.js";
import type { Datagrams } from "../../net/udp/datagrams.js";
import { drops } from "../../net/udp/drops.js";
import { pathTo, UdpSocket } from "../../net/udp/socket.js";
import type { Gate, Listener, Scheme } from "../listener.js";
import { portForward } from "../port-forward.js";
import { isOwnDatagram } from "./capture.js";
import { FlowTable } from "./flow-table.js";

/** `udp://ADDRESS?to=HOST:PORT`: each sender is one flow to one destination. */
export const udpForward: Scheme<Destination> = {
  configure: portForward.configure,
  open: (gate) =>
    listenUdp(gate, (client, source) =>
      gate.carryDatagrams({
        network: "udp",
        client,
        source,
        listenPort: gate.at.port,
        destination: gate.own,
        user: undefined,
        reply: undefined,
        reach: "any",
      }),
    ),
};

/** Binds `gate.at`, and makes a flow of each sender that `--allow` lets in. */
export function listenUdp(gate: Gate, carry: (client: Datagrams, source: Endpoint) => void): Listener {
  const table = new FlowTable({
    admit(from, to) {
      if (!gate.admits(from)) return void drops.stranger++;
      if (isOwnDatagram(from, to, false)) return undefined;
      const path = pathTo(from, to.host);
      return { send: (payload) => socket.send(payload, path) };
    },
    carry,
  });
  const socket = UdpSocket.listen(gate.at, table.received.bind(table));
  return {
    close() {
      socket.close();
      table.close();
    },
  };
}
