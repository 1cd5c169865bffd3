import { direct } from "./direct.js";
import { http } from "./http.js";
import type { Protocol } from "./protocol.js";
import { socks5 } from "./socks5.js";

export const PROTOCOLS: readonly Protocol[] = [socks5, http, direct];
