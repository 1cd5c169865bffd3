// HTTP proxies over TCP. What they need is loaded when one is configured.
import { type Destination, formatDestination } from "../net/address.js";
import type { Site } from "./http/connect-udp.js";
import type { Protocol } from "./protocol.js";
import { readTlsSettings, TLS_KEYS } from "./tls-settings.js";
import type { Dialer } from "./upstream.js";

/** What `httpBlueprint` reads. */
export const HTTP_KEYS = {
  "http username": "credential",
  "http password": "credential",
  "http auth": "plain",
  "http forward": "plain",
  "http allow connect payload": "plain",
} as const satisfies Protocol["keys"];

export const UDP_KEYS = { "http udp template": "plain" } as const satisfies Protocol["keys"];

export const HTTP_LOGIN = ["http username", "http password"] as const;

export const http: Protocol = {
  names: ["http"],
  label: "HTTP",
  keys: HTTP_KEYS,
  url: { defaultPort: 80, login: HTTP_LOGIN },
  async configure(fields) {
    const server = fields.address();
    const { httpBlueprint } = await import("./http/blueprint.js");
    const { Http1Client } = await import("./http/http1-client.js");
    return httpBlueprint(fields, server, (dialer) => new Http1Client((scope) => dialer.dial(server, scope)));
  },
};

export const h2c: Protocol = {
  ...http,
  names: ["h2c"],
  label: "H2C",
  keys: { ...HTTP_KEYS, ...UDP_KEYS },
  async configure(fields) {
    const server = fields.address();
    const { httpBlueprint } = await import("./http/blueprint.js");
    const { h2cClient } = await import("./http/http2-connection.js");
    return httpBlueprint(fields, server, (dialer) => h2cClient(dialer, server), siteOf("http", server.host, server));
  },
};

export const https: Protocol = overTls("https");
export const h2: Protocol = overTls("h2");

export function siteOf(scheme: Site["scheme"], host: Destination["host"], { port }: Destination): Site {
  return { scheme, authority: formatDestination({ host, port }) };
}

function overTls(name: "https" | "h2"): Protocol {
  return {
    names: [name],
    label: name.toUpperCase(),
    preparation: "TLS",
    keys: { ...HTTP_KEYS, ...UDP_KEYS, ...TLS_KEYS, ...(name === "https" && { "tls close notify": "plain" }) },
    url: { defaultPort: 443, login: HTTP_LOGIN },
    async configure(fields) {
      const server = fields.address();
      const settings = await readTlsSettings(fields, server);
      const needsCloseNotify = name === "https" && fields.flag("tls close notify");
      const { httpBlueprint } = await import("./http/blueprint.js");
      const { h2Client, HttpsClient } = await import("./http/tls-clients.js");
      const { TlsDialer } = await import("./tls-dialer.js");
      const makeClient = (dialer: Dialer) => {
        const tls = new TlsDialer(dialer, server, settings);
        return name === "h2" ? h2Client(tls) : new HttpsClient(tls, { needsCloseNotify });
      };
      return httpBlueprint(fields, server, makeClient, siteOf("https", settings.name, server));
    },
  };
}
