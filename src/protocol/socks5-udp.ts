// The datagrams of a SOCKS5 UDP association (RFC 1928, section 7), for both roles.
import { createRequire } from "node:module";
import type { Destination } from "../net/address.js";
import { NOTHING } from "../net/stream.js";
import { keepable } from "./read.js";
import { addressEnd, recallAddress } from "./socks5-address.js";

const { SocksClient }: typeof import("socks") = createRequire(import.meta.url)("socks");

const FRAGMENT = 2;
const ADDRESS = 3;

/** What goes before each payload to or from `peer`. */
export function encodeHead({ host, port }: Destination): Buffer {
  return keepable(SocksClient.createUDPFrame({ remoteHost: { host: String(host), port }, data: NOTHING }));
}

/** Undefined if it is malformed or a fragment. `payload` is a part of `bytes`. */
export function parseDatagram(bytes: Buffer): { readonly peer: Destination; readonly payload: Buffer } | undefined {
  const end = addressEnd(bytes, ADDRESS);
  if (end === undefined || end > bytes.length || bytes[FRAGMENT] !== 0) return undefined;
  const peer = recallAddress(bytes, ADDRESS, end);
  return peer && { peer, payload: bytes.subarray(end) };
}
