import { direct } from "./direct.js";
import { http } from "./http.js";
import type { Protocol } from "./protocol.js";
import { socks5 } from "./socks5.js";
import { wireguard } from "./wireguard.js";

export const PROTOCOLS: readonly Protocol[] = [socks5, http, wireguard, direct];
