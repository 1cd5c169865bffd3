import { OVER_QUIC } from "./http3.js";
import { OVER_TCP } from "./tcp.js";

export const TRANSPORTS = [...OVER_TCP, OVER_QUIC];
