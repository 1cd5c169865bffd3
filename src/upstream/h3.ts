import { HTTP_KEYS, HTTP_LOGIN, siteOf, UDP_KEYS } from "./http.js";
import type { Protocol } from "./protocol.js";
import { readTlsSettings, TLS_KEYS } from "./tls-settings.js";

export const h3: Protocol = {
  names: ["h3", "quic"],
  label: "H3",
  preparation: "QUIC",
  keys: { ...HTTP_KEYS, ...UDP_KEYS, ...TLS_KEYS },
  url: { defaultPort: 443, login: HTTP_LOGIN },
  needsHost: true,
  runsOverUdp: true,
  async configure(fields) {
    const server = fields.address();
    const trust = await readTlsSettings(fields, server);
    const { httpBlueprint } = await import("./http/blueprint.js");
    const { h3Client } = await import("./http/http3-client.js");
    const { requireQuic } = await import("./pooled-quic.js");
    const site = siteOf("https", trust.name, server);
    return {
      ...(await httpBlueprint(fields, server, (_dialer, host) => h3Client(host, server, trust), site)),
      verify: requireQuic,
    };
  },
};
