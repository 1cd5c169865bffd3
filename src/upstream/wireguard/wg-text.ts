// What `wg` reads and prints.
import { formatDestination } from "../../net/address.js";
import type { Ip } from "../../net/ip.js";
import type { Device, Peer } from "./file.js";

export interface PeerState {
  readonly hasShakenHands: boolean;
  /** Bytes, handshakes included. */
  readonly heard: number;
  readonly asked: number;
}

export function interfaceText({ privateKey, mark }: Device, port: number): string {
  return `[Interface]\nPrivateKey = ${privateKey}\nFwMark = ${mark}\nListenPort = ${port}\n`;
}

/** Without an `address`, the engine keeps the one that it has. It is never given a name, which `wg` would wait for. */
export function peerText(peer: Peer, address: Ip | undefined): string {
  const { publicKey, presharedKey, allowed, endpoint, keepAliveSeconds } = peer;
  const lines = [
    "[Peer]",
    `PublicKey = ${publicKey}`,
    `PersistentKeepalive = ${keepAliveSeconds}`,
    ...(presharedKey ? [`PresharedKey = ${presharedKey}`] : []),
    ...(address && endpoint ? [`Endpoint = ${formatDestination({ host: address, port: endpoint.port })}`] : []),
    ...allowed.map((prefix) => `AllowedIPs = ${prefix}`),
  ];
  return `${lines.join("\n")}\n`;
}

/** Peers are by public key. */
export function parseDump(dump: string): { port: number; peers: Map<string, PeerState> } {
  const [device = [], ...rows] = dump
    .trim()
    .split("\n")
    .map((line) => line.split("\t"));
  const peers = rows.map(([key = "", , , , handshakeAt, heard, asked]): [string, PeerState] => [
    key,
    { hasShakenHands: Number(handshakeAt) > 0, heard: Number(heard), asked: Number(asked) },
  ]);
  return { port: Number(device[2]), peers: new Map(peers) };
}
