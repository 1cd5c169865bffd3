import { OVER_TCP } from "./tcp.js";

export const TRANSPORTS = [...OVER_TCP];
