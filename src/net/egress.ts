import type { Socket } from "node:dgram";
import { addon } from "./addon.js";
import { SystemFailure } from "./errno.js";
import type { Ip } from "./ip.js";
import type { Namespace } from "./namespace.js";

/** What ties an outgoing socket to one way out. If a tie cannot be made, neither is the socket. */
export interface Egress {
  /** SO_MARK; 0 sets none. */
  readonly mark: number;
  readonly namespace?: Namespace | undefined;
  /** An interface's name, of at most 15 bytes. */
  readonly device?: string | undefined;
  /** Of the destination's family. */
  readonly source?: Ip | undefined;
}

export function sourceWords({ source }: Egress): Int32Array | undefined {
  return source && Int32Array.of(source.w0, source.w1, source.w2, source.w3);
}

/** The routing table and the interface that this host's rules choose for the mark and the source. */
export function findRoute({ w0, w1, w2, w3 }: Ip, egress: Egress): { table: number; device: string } | SystemFailure {
  const route = addon.findRoute(w0, w1, w2, w3, 0, egress.mark, undefined, undefined, sourceWords(egress));
  return typeof route === "number" ? new SystemFailure(-route, "upstream") : route;
}

/** A UDP socket that is bound already. Throws a `SystemFailure`. */
export function openUdp(family: 4 | 6, egress: Egress): Socket {
  const fd = addon.openUdp(family, egress.mark, egress.namespace?.fd, egress.device, sourceWords(egress));
  if (fd < 0) throw new SystemFailure(-fd, "upstream");
  return process.getBuiltinModule("node:dgram").createSocket(`udp${family}`).bind({ fd, exclusive: true });
}
