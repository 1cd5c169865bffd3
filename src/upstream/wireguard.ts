import type { Protocol } from "./protocol.js";

export const wireguard: Protocol = {
  names: ["wireguard"],
  label: "WireGuard",
  keys: { config: "plain", engine: "plain" },
  url: { pathKey: "config" },
  needsHost: true,
  runsOverUdp: true,
  isTunnel: true,
  configure: async (fields) => (await import("./wireguard/blueprint.js")).readBlueprint(fields),
};
