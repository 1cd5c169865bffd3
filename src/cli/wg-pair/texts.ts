// The files of `turnout wg-pair`, as text.
import { randomBytes, randomInt } from "node:crypto";
import { type Destination, formatDestination } from "../../net/address.js";
import { Ip, Prefix } from "../../net/ip.js";
import type { Device } from "../../upstream/wireguard/file.js";
import { newPresharedKey, newPrivateKey, publicKeyOf } from "../../upstream/wireguard/key-pair.js";
import type { Address } from "../../upstream/wireguard/keys.js";

const ENDPOINT_NOTE = "# Peers call ";
const MOST_PEERS = 65_534;

export type Gateway = Pick<Device, "privateKey" | "addresses" | "peers"> & Partial<Pick<Device, "mtu">>;

/** Its networks are random, so that they meet neither a LAN nor another gateway's. */
export function newGateway(): Gateway {
  const ipv4 = new Ip(0, 0, 0xffff, (10 << 24) | (randomInt(64, 255) << 16) | (randomInt(256) << 8) | 1);
  const ipv6 = Ip.read(Buffer.concat([Buffer.of(0xfd), randomBytes(5), Buffer.alloc(9), Buffer.of(1)]), 0, 6);
  const addresses = [
    { ip: ipv4, length: 24 },
    { ip: ipv6, length: 64 },
  ];
  return { privateKey: newPrivateKey(), addresses, peers: [] };
}

export function gatewayText({ privateKey, addresses }: Gateway, endpoint: Destination): string {
  return `${ENDPOINT_NOTE}${formatDestination(endpoint)}
[Interface]
PrivateKey = ${privateKey}
Address = ${addresses.map(({ ip, length }) => `${ip}/${length}`).join(", ")}
ListenPort = ${endpoint.port}
`;
}

/** What `gatewayText` noted. */
export function notedEndpoint(text: string): string | undefined {
  return new RegExp(`^\\s*${ENDPOINT_NOTE}(\\S+)`, "m").exec(text)?.[1];
}

/** The first one that is free in each of the gateway's networks. Undefined if one of them is full. */
export function freeAddresses({ addresses, peers }: Gateway): Ip[] | undefined {
  const taken = [...addresses.map(({ ip }) => new Prefix(ip, ip.bits)), ...peers.flatMap(({ allowed }) => allowed)];
  const free = addresses.flatMap((address) => firstFree(address, taken) ?? []);
  return free.length === addresses.length ? free : undefined;
}

function firstFree({ ip, length }: Address, taken: readonly Prefix[]): Ip | undefined {
  const { w0, w1, w2, w3 } = ip.masked(length);
  const count = Math.min(2 ** (ip.bits - length) - 2, MOST_PEERS);
  for (let number = 1; number <= count; number++) {
    const next = new Ip(w0, w1, w2, w3 | number);
    if (!taken.some((prefix) => prefix.contains(next))) return next;
  }
  return undefined;
}

/** A peer's own file, and its section of the gateway's. */
export function newPeer(gateway: Gateway, endpoint: Destination, own: readonly Ip[], label: string) {
  const [privateKey, presharedKey] = [newPrivateKey(), newPresharedKey()];
  const addresses = own.map((ip) => `${ip}/${ip.bits}`).join(", ");
  // Both families even if the tunnel has one, or the other would go around it.
  const file = `[Interface]
PrivateKey = ${privateKey}
Address = ${addresses}
DNS = ${gateway.addresses[0]?.ip}
${gateway.mtu ? `MTU = ${gateway.mtu}\n` : ""}
[Peer]
PublicKey = ${publicKeyOf(gateway.privateKey)}
PresharedKey = ${presharedKey}
Endpoint = ${formatDestination(endpoint)}
AllowedIPs = 0.0.0.0/0, ::/0
PersistentKeepalive = 25
`;
  const section = `
# ${label}
[Peer]
PublicKey = ${publicKeyOf(privateKey)}
PresharedKey = ${presharedKey}
AllowedIPs = ${addresses}
`;
  return { file, section };
}
