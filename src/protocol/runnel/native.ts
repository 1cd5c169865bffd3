// The signed request that starts both of runnel's native modes, and the datagrams of native-http.
import { createHmac } from "node:crypto";
import { encodeRequestHead } from "../http-message.js";
import { lengthPrefix, parsePrefixed } from "../prefixed.js";

export const LONGEST_DATAGRAM = 0xffff;

export interface Site {
  readonly host: string;
  readonly path: string;
  readonly userAgent: string;
  readonly password: string;
}

export interface Claim {
  readonly target: string;
  readonly transport: "tcp" | "udp";
  /** Unix seconds. */
  readonly timestamp: number;
  readonly nonce: string;
}

export function encodeRequest({ host, path, userAgent, password }: Site, claim: Claim): Buffer {
  const signed = `POST\n${path}\n${claim.target}\n${claim.timestamp}\n${claim.nonce}\n`;
  const signature = createHmac("sha256", password).update(signed).digest("base64url");
  const body = Buffer.from(JSON.stringify({ ...claim, signature }));
  const headers = Object.entries({
    Host: host,
    "User-Agent": userAgent,
    Accept: "application/json, text/plain, */*",
    "Content-Type": "application/json",
    "Content-Length": String(body.length),
    Connection: "keep-alive",
  });
  return Buffer.concat([encodeRequestHead({ method: "POST", target: path, headers }), body]);
}

export const datagramHead = lengthPrefix;
export const parseDatagram = parsePrefixed;
