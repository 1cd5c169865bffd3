import { direct } from "./direct.js";
import { h3 } from "./h3.js";
import { h2, h2c, http, https } from "./http.js";
import { OMNIP } from "./omnip.js";
import type { Protocol } from "./protocol.js";
import { RUNNEL_MODES } from "./runnel.js";
import { socks4, socks4a } from "./socks4.js";
import { socks5 } from "./socks5.js";
import { wireguard } from "./wireguard.js";

export const PROTOCOLS: readonly Protocol[] = [
  socks5,
  socks4,
  socks4a,
  http,
  https,
  h2,
  h2c,
  h3,
  ...OMNIP,
  ...RUNNEL_MODES,
  wireguard,
  direct,
];
