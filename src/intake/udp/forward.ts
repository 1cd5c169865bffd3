import type { Destination } from "../../net/address.js";
import { drops } from "../../net/udp/drops.js";
import { pathTo, UdpSocket } from "../../net/udp/socket.js";
import type { Scheme } from "../listener.js";
import { portForward } from "../port-forward.js";
import { isOwnDatagram } from "./capture.js";
import { FlowTable } from "./flow-table.js";

/** `udp://ADDRESS?to=HOST:PORT`: each sender is one flow to one destination. */
export const udpForward: Scheme<Destination> = {
  configure: portForward.configure,
  open(gate) {
    const table = new FlowTable({
      admit(from, to) {
        if (!gate.admits(from)) return void drops.stranger++;
        if (isOwnDatagram(from, to, false)) return undefined;
        const path = pathTo(from, to.host);
        return { send: (payload) => socket.send(payload, path) };
      },
      carry: (client, source) =>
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
    });
    const socket = UdpSocket.listen(gate.at, table.received.bind(table));
    return {
      close() {
        socket.close();
        table.close();
      },
    };
  },
};
