// SOCKS5's typed address and port, as in its requests, replies and datagrams, and in tun2proxy's udpgw frames.
import { type Destination, parseHost } from "../net/address.js";
import { Ip } from "../net/ip.js";

const Type = { ipv4: 1, name: 3, ipv6: 4 } as const;

let recalled: { readonly bytes: Buffer; readonly address: Destination | undefined } | undefined;

/** The address, behind `room` bytes that the caller must fill. */
export function encodeAddress({ host, port }: Destination, room: number): Buffer {
  const named = typeof host === "string";
  const bytes = Buffer.allocUnsafe(room + 1 + (named ? 1 + host.length : host.bits / 8) + 2);
  if (named) {
    bytes[room] = Type.name;
    bytes[room + 1] = host.length;
    bytes.write(host, room + 2, "latin1");
  } else {
    bytes[room] = host.family === 4 ? Type.ipv4 : Type.ipv6;
    host.write(bytes, room + 1);
  }
  bytes.writeUInt16BE(port, bytes.length - 2);
  return bytes;
}

/** Where the address at `start` ends, as far as that can be told yet. Undefined if its type is unknown. */
export function addressEnd(bytes: Buffer, start: number): number | undefined {
  switch (bytes[start]) {
    case Type.ipv4:
      return start + 1 + 4 + 2;
    case Type.ipv6:
      return start + 1 + 16 + 2;
    case Type.name:
      return start + 2 + (bytes[start + 1] ?? 0) + 2;
    default:
      return undefined;
  }
}

/** All of it must be there. Undefined for a name that is not a host name. */
export function readAddress(bytes: Buffer, start: number, end: number): Destination | undefined {
  const host =
    bytes[start] === Type.name
      ? parseHost(bytes.toString("latin1", start + 2, end - 2))
      : Ip.read(bytes, start + 1, bytes[start] === Type.ipv4 ? 4 : 6);
  return host === undefined ? undefined : { host, port: bytes.readUInt16BE(end - 2) };
}

/** `readAddress` for datagrams, which come in runs: a repeated address is not read again, and gives the same object. */
export function recallAddress(bytes: Buffer, start: number, end: number): Destination | undefined {
  if (recalled?.bytes.length === end - start) {
    let at = start;
    while (at < end && bytes[at] === recalled.bytes[at - start]) at++;
    if (at === end) return recalled.address;
  }
  recalled = { bytes: Buffer.from(bytes.subarray(start, end)), address: readAddress(bytes, start, end) };
  return recalled.address;
}
