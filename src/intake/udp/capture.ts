import type { Endpoint } from "../../net/address.js";
import { isThisHost } from "../../net/locality.js";
import type { Namespace } from "../../net/namespace.js";
import { drops } from "../../net/udp/drops.js";
import { isOwnPort, UdpSocket } from "../../net/udp/socket.js";
import { refuseLoop } from "../admission.js";
import type { Gate, Listener } from "../listener.js";
import { FlowTable } from "./flow-table.js";
import { Impostor } from "./impostor.js";

/** Takes the datagrams that TPROXY rules deliver to `at`, here or in `namespace`. Throws a `SystemFailure`. */
export function captureUdp(gate: Gate, at: Endpoint, namespace?: Namespace): Listener {
  const table = new FlowTable({
    admit(from, to) {
      // One that was sent straight to this port would be carried to this port.
      const isUncaptured = !namespace && to.port === at.port && isThisHost(to.host);
      if (isUncaptured || from.port === 0 || to.port === 0) return void drops.stranger++;
      return isOwnDatagram(from, to) ? undefined : impostor.between(from, to);
    },
    carry: (client, source, destination) =>
      gate.carryDatagrams({
        network: "udp",
        client,
        source,
        listenPort: gate.at.port,
        destination,
        user: undefined,
        reply: undefined,
      }),
  });
  const impostor = new Impostor(namespace);
  try {
    const received = table.received.bind(table);
    const socket = UdpSocket.listen(at, received, { transparent: true, namespace });
    return {
      close() {
        socket.close();
        table.close();
        impostor.close();
      },
    };
  } catch (error) {
    impostor.close();
    throw error;
  }
}

/** Whether this process sent it. That is logged and counted. */
export function isOwnDatagram(from: Endpoint, to: Endpoint, redirected = true): boolean {
  if (!isOwnPort(from.port) || !isThisHost(from.host)) return false;
  refuseLoop({ destination: to, redirected });
  drops.refused++;
  return true;
}
