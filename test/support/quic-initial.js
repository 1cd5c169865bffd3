// Builds a client's Initial packets, with the keys that RFC 9001 and RFC 9369 publish for one connection ID.
import { createCipheriv } from "node:crypto";

const hex = (text) => Buffer.from(text, "hex");
const ID = hex("8394c8f03e515708");
const VERSIONS = {
  1: [
    "c3",
    "00000001",
    "1f369613dd76d5467730efcbe3b1a22d",
    "fa044b2f42a3fd3b46fb255c",
    "9f50449e04a0e810283a1e9933adedd2",
  ],
  2: [
    "d3",
    "6b3343cf",
    "8b1a0bc121284290a29e0971b5cd045d",
    "91f73e2351d8fa91660e909f",
    "45b95e15235d6f45a6b19cbcb0294ba9",
  ],
};

const twoBytes = (value) => Buffer.from([0x40 | (value >> 8), value]);

export const cryptoFrame = (offset, bytes) =>
  Buffer.concat([hex("06"), twoBytes(offset), twoBytes(bytes.length), bytes]);

/** `frames` are padded to `size` bytes. */
export function quicInitial(frames, { number = 0, version = 1, token = Buffer.alloc(0), size = 1200 } = {}) {
  const [first, label, key, iv, mask] = VERSIONS[version].map(hex);
  const plain = Buffer.concat(frames, Math.max(size, Buffer.concat(frames).length));
  const counter = Buffer.from([0, 0, 0, number]);
  const header = Buffer.concat([
    ...[first, label, Buffer.from([ID.length]), ID, hex("00"), twoBytes(token.length), token],
    ...[twoBytes(counter.length + plain.length + 16), counter],
  ]);
  iv[11] ^= number;
  const cipher = createCipheriv("aes-128-gcm", key, iv).setAAD(header);
  const sealed = Buffer.concat([cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
  const cover = createCipheriv("aes-128-ecb", mask, null).update(sealed.subarray(0, 16));
  header[0] ^= cover[0] & 0x0f;
  for (let i = 0; i < 4; i++) header[header.length - 4 + i] ^= cover[1 + i];
  return Buffer.concat([header, sealed]);
}
