// The keys that give any upstream UDP, or take it away.
import type { Destination } from "../net/address.js";
import type { Blueprint, Protocol } from "../upstream/protocol.js";
import type { Settings } from "./options.js";
import type { SectionFields } from "./section-fields.js";
import { boolean, server, type Value } from "./values.js";

export const UDP_KEYS = ["udp", "udpgw", "udpgw framing"];

const udpgwServer: Value<Destination | "none"> = {
  name: server.name,
  expected: "HOST:PORT or [IPV6]:PORT, as the upstream's server sees it, or none",
  parse: (text, context) => (text.toLowerCase() === "none" ? "none" : server.parse(text, context)),
};

/** Whatever it depends on ends up among what `fields` has consulted. */
export async function applyUdpKeys(
  blueprint: Blueprint,
  { needsHost }: Protocol,
  fields: SectionFields,
  settings: Settings,
): Promise<Blueprint> {
  const own = fields.value("udpgw", udpgwServer);
  // Those that need the host carry UDP by themselves, and to some the flag's address would mean this host.
  const server = own === "none" ? undefined : (own ?? (needsHost ? undefined : settings.udpgwServer));
  const framing = fields.choice("udpgw framing", ["tun2proxy", "badvpn"]);
  const udp = fields.value("udp", boolean);
  if (udp === false) {
    if (own && server) fields.warn("udpgw", 'it is ignored because of "udp = false"; remove one of them');
    return { ...blueprint, carriesUdp: false };
  }
  if (!server) {
    const fix = 'add "udpgw = HOST:PORT"';
    if (framing) fields.warn("udpgw framing", `it is ignored without a udpgw server; ${fix}`);
    if (udp && !blueprint.carriesUdp) fields.warn("udp", `this protocol carries no UDP by itself; ${fix}`);
    return blueprint;
  }
  const { udpgwConnections: connections, udpgwKeepAliveMs: keepAliveMs } = settings;
  const udpgw = { server, framing: framing ?? "tun2proxy", connections, keepAliveMs };
  fields.consulted.push(JSON.stringify(udpgw));
  return (await import("../upstream/udpgw/upstream.js")).withUdpgw(blueprint, udpgw);
}
