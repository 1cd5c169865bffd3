import { Namespace } from "../../net/namespace.js";
import { ipInside } from "../../system/tools.js";
import type { Engine } from "../../system/wireguard-engine.js";
import type { Names } from "../upstream.js";
import type { Device } from "./file.js";
import { Peers } from "./peers.js";
import type { Purpose } from "./tunnel.js";

/** A tunnel that this host's connections leave by. */
export function outbound(names: Names): Purpose {
  return {
    makeNamespace: () => Namespace.create(),
    wire: (engine, namespace, device) => ipInside(namespace, interfaceCommands(engine, device)),
    peersOf: (settings, engine, namespace) => new Peers(settings, engine, namespace, names),
  };
}

/** The engine, not the routes, holds packets to AllowedIPs. */
function interfaceCommands({ device }: Engine, { addresses }: Device): string[] {
  const defaults = new Set(addresses.map(({ ip }) => (ip.family === 4 ? "0.0.0.0/0" : "::/0")));
  return [
    "link set lo up",
    ...addresses.map(
      ({ ip, length }) => `address replace ${ip}/${length} dev ${device}${ip.family === 6 ? " nodad" : ""}`,
    ),
    `link set ${device} up`,
    ...[...defaults].map((route) => `route replace ${route} dev ${device}`),
  ];
}
