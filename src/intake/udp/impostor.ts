// Answers to captured datagrams must seem to come from their destinations. A UDP socket bound to each would do, but
// its port may be taken by any program on this host, and it could not say "unreachable". Raw sockets can do both.
import type { Endpoint } from "../../net/address.js";
import { SystemFailure } from "../../net/errno.js";
import type { Namespace } from "../../net/namespace.js";
import { drops } from "../../net/udp/drops.js";
import { pathTo, UdpSocket } from "../../net/udp/socket.js";
import { encodePortUnreachable, IpProtocol, UDP_HEADER, writeUdpHeader } from "../../protocol/ip-packets.js";
import { Allowance } from "../allowance.js";
import type { Shortcut } from "../listener.js";
import type { Return } from "./flow-table.js";

const LONGEST_PAYLOAD = 0xffff - UDP_HEADER;
const MOST_REFUSALS_A_SECOND = 1000;

const header = Buffer.allocUnsafeSlow(UDP_HEADER);

export class Impostor {
  private readonly udp: Partial<Record<4 | 6, UdpSocket>> = {};
  private readonly icmp: Partial<Record<4 | 6, UdpSocket>> = {};
  private readonly shortcut: Shortcut | undefined;
  private readonly refusals = new Allowance(MOST_REFUSALS_A_SECOND, MOST_REFUSALS_A_SECOND);

  /** Throws a `SystemFailure`, whose code is EPERM without CAP_NET_RAW. */
  constructor(namespace: Namespace | undefined, shortcut: Shortcut | undefined) {
    this.shortcut = shortcut;
    try {
      for (const family of [4, 6] as const) {
        this.udp[family] = UdpSocket.raw(family, IpProtocol.udp, namespace);
        this.icmp[family] = UdpSocket.raw(family, family === 4 ? IpProtocol.icmp : IpProtocol.icmp6, namespace);
      }
    } catch (error) {
      if (error instanceof SystemFailure && error.code === "EAFNOSUPPORT") return;
      this.close();
      throw error;
    }
  }

  /** Speaks to `client` as `destination`. */
  between(client: Endpoint, destination: Endpoint): Return {
    const { family } = client.host;
    const path = pathTo({ host: client.host, port: 0 }, destination.host);
    const shortcut = this.shortcut?.between(destination, client);
    return {
      send: (payload) => {
        if (shortcut?.(payload)) return;
        if (payload.length > LONGEST_PAYLOAD) return void drops.oversize++;
        writeUdpHeader(header, destination, client, payload);
        this.udp[family]?.sendOne(path, payload, header);
      },
      refuse: () => {
        if (this.refusals.take()) this.icmp[family]?.sendOne(path, encodePortUnreachable(client, destination));
      },
    };
  }

  close(): void {
    for (const socket of [...Object.values(this.udp), ...Object.values(this.icmp)]) socket.close();
  }
}
