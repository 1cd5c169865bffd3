// Short strings by which tables find an address.
import type { Destination } from "../address.js";

/** Equal for equal destinations, and cheaper than their text. One is never the start of another. */
export function keyOf({ host, port }: Destination): string {
  if (typeof host === "string") return String.fromCharCode(0, port, host.length) + host;
  const { w0, w1, w2, w3 } = host;
  if (host.family === 4) return String.fromCharCode(4, port, w3 >>> 16, w3);
  return String.fromCharCode(6, port, w0 >>> 16, w0, w1 >>> 16, w1, w2 >>> 16, w2, w3 >>> 16, w3);
}
