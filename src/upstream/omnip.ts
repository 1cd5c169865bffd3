// omnip's `+quic` schemes. What they need is loaded when one is configured.
import type { Protocol } from "./protocol.js";
import { TLS_KEYS } from "./tls-settings.js";

const KEYS = {
  "omnip password": "credential",
  "omnip cipher": "plain",
  "omnip idle": "plain",
  "omnip retry": "plain",
  "tls insecure": "plain",
  ...TLS_KEYS,
} as const satisfies Protocol["keys"];

const FORWARD_KEYS = { ...KEYS, "omnip to": "plain" } as const satisfies Protocol["keys"];

function overQuic(inner: string, keys: Protocol["keys"], configure: Protocol["configure"]): Protocol {
  const label = `${inner.toUpperCase().replace("SOCKS", "SOCKSv")}+QUIC`;
  return {
    names: [`${inner}+quic`],
    label,
    preparation: "login",
    keys,
    url: { login: [undefined, "omnip password"] },
    needsHost: true,
    runsOverUdp: true,
    configure,
  };
}

export const OMNIP: readonly Protocol[] = [
  overQuic("socks5", KEYS, async (fields) => (await import("./omnip/proxies.js")).socks5(fields)),
  overQuic("socks4", KEYS, async (fields) => (await import("./omnip/proxies.js")).socks4(fields)),
  overQuic("http", KEYS, async (fields) => (await import("./omnip/proxies.js")).http(fields)),
  overQuic("tcp", FORWARD_KEYS, async (fields) => (await import("./omnip/forwards.js")).tcp(fields)),
  overQuic("udp", FORWARD_KEYS, async (fields) => (await import("./omnip/forwards.js")).udp(fields)),
];
