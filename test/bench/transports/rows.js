import { OVER_QUIC } from "./http3.js";
import { OVER_TCP } from "./tcp.js";
import { OVER_WIREGUARD } from "./wireguard.js";

export const TRANSPORTS = [...OVER_TCP, OVER_QUIC, OVER_WIREGUARD];
