import type { Endpoint } from "../net/address.js";
import type { Egress } from "../net/egress.js";
import { pathTo, UdpSocket } from "../net/udp/socket.js";
import type { OpenPort } from "./shared-ports.js";

/** A UDP socket of this host. It is only asked to send to addresses of its `family`. */
export function hostPort(family: 4 | 6, egress: Egress): OpenPort {
  return async (watcher, scope) => {
    const socket = UdpSocket.open(family, egress, (payload, from) => watcher.received(payload, from));
    scope.onAbort(() => socket.close());
    return {
      senderTo(to) {
        const path = pathTo(to as Endpoint);
        return (payload) => socket.send(payload, path);
      },
    };
  };
}
