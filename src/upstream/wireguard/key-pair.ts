// Keys as WireGuard's files write them.
import { createPrivateKey, createPublicKey, generateKeyPairSync, randomBytes } from "node:crypto";

const KEY_BYTES = 32;
/** What stands before the bytes of an X25519 key in PKCS #8 (RFC 8410). */
const PKCS8_HEAD = Buffer.from("302e020100300506032b656e04220420", "hex");

export function newPrivateKey(): string {
  const { privateKey } = generateKeyPairSync("x25519");
  return privateKey.export({ format: "der", type: "pkcs8" }).subarray(-KEY_BYTES).toString("base64");
}

export function newPresharedKey(): string {
  return randomBytes(KEY_BYTES).toString("base64");
}

export function publicKeyOf(privateKey: string): string {
  const key = Buffer.concat([PKCS8_HEAD, Buffer.from(privateKey, "base64")]);
  const publicKey = createPublicKey(createPrivateKey({ key, format: "der", type: "pkcs8" }));
  return publicKey.export({ format: "der", type: "spki" }).subarray(-KEY_BYTES).toString("base64");
}
