import type { Protocol } from "./protocol.js";

export const wireguard: Protocol = {
  names: ["wireguard"],
  label: "WireGuard",
  keys: { config: "plain", engine: "plain" },
  url: { pathKey: "config" },
  needsHost: true,
  configure: async (fields) => (await import("./wireguard/blueprint.js")).readBlueprint(fields),
};
