import type { Endpoint } from "../../net/address.js";
import { isThisHost } from "../../net/locality.js";
import { drops } from "../../net/udp/drops.js";
import { isOwnPort, UdpSocket } from "../../net/udp/socket.js";
import { isUncaptured, refuseLoop } from "../admission.js";
import type { UdpFlow } from "../flow.js";
import type { Capture, Gate, Listener } from "../listener.js";
import { FlowTable } from "./flow-table.js";
import { Impostor } from "./impostor.js";

/** Takes the datagrams that TPROXY rules deliver to `where`. Throws a `SystemFailure`. */
export function captureUdp(gate: Gate, where: Capture): Listener {
  const { at, namespace, shortcut } = where;
  const table = new FlowTable({
    admit(from, to) {
      if (isUncaptured(where, from, to) || from.port === 0 || to.port === 0) return void drops.stranger++;
      if (where.bars?.(from, to)) return void drops.refused++;
      return isLoop(gate, where, from, to) ? undefined : impostor.between(from, to);
    },
    carry(client, source, destination) {
      const flow: UdpFlow = {
        network: "udp",
        client,
        source,
        listenPort: gate.at.port,
        destination,
        user: undefined,
        reply: undefined,
      };
      gate.carryDatagrams(where.adapt?.(flow, destination) ?? flow);
    },
  });
  const impostor = new Impostor(namespace, shortcut);
  try {
    const received = table.received.bind(table);
    const socket = UdpSocket.listen(at, received, { transparent: true, namespace });
    shortcut?.offerTo(table.continued.bind(table));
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

/** The sockets of QUIC and WireGuard are not known by their ports, but by where they send. */
function isLoop(gate: Gate, { isSealed, loopFix }: Capture, from: Endpoint, to: Endpoint): boolean {
  if (isSealed || !isThisHost(from.host)) return false;
  return (isOwnPort(from.port) || gate.isUnmarkedUpstream(to)) && stopLoop(to, true, loopFix);
}

/** Whether this process sent it. That is logged and counted. */
export function isOwnDatagram(from: Endpoint, to: Endpoint, redirected: boolean): boolean {
  return isOwnPort(from.port) && isThisHost(from.host) && stopLoop(to, redirected);
}

function stopLoop(destination: Endpoint, redirected: boolean, fix?: string): true {
  refuseLoop({ destination, redirected }, fix);
  drops.refused++;
  return true;
}
