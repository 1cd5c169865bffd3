// The second TUN interface doubles the kernel's work, which TCP spreads over 64 KiB and UDP pays for each datagram.
// So the plain datagrams of a flow that is already open are taken from the first, and answered there. The kernel still
// gets all that needs judgement: a flow's first packet, fragments, options, and whatever is not well formed.
import type { Endpoint } from "../../net/address.js";
import type { Tun } from "../../net/links.js";
import type { Siding } from "../../net/siding.js";
import { headersOf, UdpPacketReader, writeHeaders } from "../../protocol/ip-packets.js";
import type { Shortcut } from "../listener.js";

const PROTOCOL_BYTES = 4;
const ETHER_TYPES = { 4: 0x0800, 6: 0x86dd } as const;
/** In the first byte of the offload header: the checksum is yet to be computed, or has been checked. */
const TRUSTED = 1 | 2;

export function tunShortcut(outer: Tun, inner: Tun, siding: Siding, mtu: number): Shortcut {
  const { hasProtocol, offloadBytes } = outer.framing;
  const offloadsAt = hasProtocol * PROTOCOL_BYTES;
  const packetAt = offloadsAt + offloadBytes;
  const heads = { 4: headFor(4), 6: headFor(6) };

  function headFor(family: 4 | 6): { whole: Buffer; headers: Buffer } {
    const whole = Buffer.alloc(packetAt + headersOf(family));
    if (hasProtocol) whole.writeUInt16BE(ETHER_TYPES[family], 2);
    return { whole, headers: whole.subarray(packetAt) };
  }

  return {
    offerTo(take) {
      const reader = new UdpPacketReader();
      siding.onFrame = (frame) => {
        const isTrusted = offloadBytes > 0 && ((frame[offloadsAt] as number) & TRUSTED) !== 0;
        const isSingle = offloadBytes === 0 || frame[offloadsAt + 1] === 0;
        const payload = isSingle && reader.read(frame, packetAt, isTrusted);
        if (!payload || !take(payload, reader.from, reader.to)) inner.write(undefined, frame);
      };
    },
    send(payload: Buffer, from: Endpoint, to: Endpoint) {
      const { whole, headers } = heads[to.host.family];
      if (headers.length + payload.length > mtu) return false;
      writeHeaders(headers, from, to, payload);
      outer.write(whole, payload);
      return true;
    },
  };
}
