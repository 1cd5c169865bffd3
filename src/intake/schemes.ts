import { LOOPBACK } from "../net/ip.js";
import type { SchemeRow } from "./listener.js";

/** What `--listen` takes. A scheme's code is loaded only when it is used. */
export const SCHEMES: readonly SchemeRow[] = [
  {
    names: ["socks5", "socks5h"],
    network: "tcp",
    defaultPort: 1080,
    keys: [],
    access: "private",
    load: async () => (await import("./handshakes.js")).socks5Only,
  },
  {
    names: ["http"],
    network: "tcp",
    defaultPort: 80,
    keys: [],
    access: "private",
    load: async () => (await import("./handshakes.js")).httpOnly,
  },
  {
    names: ["https", "h2"],
    network: "tcp",
    defaultPort: 443,
    keys: ["cert", "key"],
    access: "public",
    load: async () => (await import("./http/https.js")).https,
  },
  {
    names: ["h3", "quic"],
    network: "udp",
    defaultPort: 443,
    keys: ["cert", "key"],
    access: "public",
    load: async () => (await import("./http/h3.js")).h3,
  },
  ...(["socks5", "socks4", "http", "tcp", "udp"] as const).map((inner): SchemeRow => {
    const isForward = inner === "tcp" || inner === "udp";
    return {
      names: [`${inner}+quic`],
      network: "udp",
      keys: ["cert", "key", "cipher", "idle", ...(isForward ? ["to"] : [])],
      access: "public",
      isNameless: true,
      load: async () => (await import("./omnip/schemes.js"))[isForward ? inner : "proxy"],
    };
  }),
  {
    names: ["tproxy"],
    network: "tcp",
    keys: [],
    access: "open",
    load: async () => (await import("./tproxy.js")).tproxy,
  },
  {
    names: ["wg", "wireguard"],
    network: "udp",
    defaultPort: 51820,
    keys: ["config", "engine"],
    access: "open",
    load: async () => (await import("./wireguard/listener.js")).wireGuard,
  },
  {
    names: ["dns"],
    network: "udp",
    defaultPort: 53,
    keys: [],
    access: "open",
    load: async () => (await import("./dns.js")).nameServer,
  },
  {
    names: ["tcp"],
    network: "tcp",
    keys: ["to"],
    access: "open",
    load: async () => (await import("./port-forward.js")).portForward,
  },
  {
    names: ["udp"],
    network: "udp",
    keys: ["to"],
    access: "open",
    load: async () => (await import("./udp/forward.js")).udpForward,
  },
  {
    names: ["udpgw"],
    network: "tcp",
    defaultHost: LOOPBACK,
    defaultPort: 7300,
    keys: ["framing"],
    access: "open",
    load: async () => (await import("./udp/udpgw.js")).udpgw,
  },
];
