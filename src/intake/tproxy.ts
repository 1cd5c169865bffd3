import { SystemFailure } from "../net/errno.js";
import { hasCapability } from "../system/capabilities.js";
import { isUncaptured } from "./admission.js";
import type { Capture, Gate, Listener, Scheme } from "./listener.js";
import { captureUdp } from "./udp/capture.js";

/** `tproxy://ADDRESS`: TCP and UDP that the firewall delivers with their destinations intact. */
export const tproxy: Scheme<undefined> = {
  configure: () => undefined,
  open(gate) {
    try {
      return capture(gate, { at: gate.at });
    } catch (error) {
      if (!(error instanceof SystemFailure) || error.code !== "EPERM" || hasCapability("CAP_NET_RAW")) throw error;
      throw new Error("it needs CAP_NET_RAW; grant that (AmbientCapabilities= in the unit), or run as root");
    }
  },
};

/** Takes TCP and UDP. Throws a `SystemFailure`. */
export function capture(gate: Gate, where: Capture): Listener {
  const udp = captureUdp(gate, where);
  try {
    const tcp = captureTcp(gate, where);
    return {
      close() {
        tcp.close();
        udp.close();
      },
    };
  } catch (error) {
    udp.close();
    throw error;
  }
}

function captureTcp(gate: Gate, where: Capture): Listener {
  return gate.listenTcp((client, { peer: source, destination }) => {
    if (isUncaptured(where, source, destination) || where.bars?.(source, destination)) return client.reset();
    const flow = { client, source, listenPort: gate.at.port, destination, user: undefined, reply: undefined };
    gate.carry(where.adapt?.(flow, destination) ?? flow);
  }, where);
}
