// The bits that --setup takes of a packet's mark and of a connection's. It leaves the others as they are. The two kinds
// share no bit, because some firewalls copy one mark into the other.

export const PacketMark = {
  /** Routed to this host, where TPROXY hands it to the listener. */
  toListener: 0x01000000,
  /** It came in on a LAN interface. */
  fromLan: 0x02000000,
  toTun: 0x04000000,
  /** Never captured. It is the gateway's `--mark` unless another is given. */
  exempt: 0x10000000,
} as const;

export const ConnectionMark = {
  captured: 0x08000000,
  /** The first packet that the kernel saw of it was no client's, so its directions mean the opposite. */
  backwards: 0x20000000,
} as const;

/** No other mark may have any of these. */
export const ROUTING_BITS: number = PacketMark.toListener | PacketMark.fromLan | PacketMark.toTun;

export function hex(mark: number): string {
  return `0x${(mark >>> 0).toString(16).padStart(8, "0")}`;
}
