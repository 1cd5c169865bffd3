import { Duplex } from "node:stream";
import tls from "node:tls";

const record = (fragment) => Buffer.concat([Buffer.from([22, 3, 1, fragment.length >> 8, fragment.length]), fragment]);

/**
 * The ClientHello that OpenSSL sends for `name` (none: no SNI) and `alpn`, as it goes on the wire. `padding` bytes in an
 * extension of type `paddingType` go before the name, and the message is cut into records of `recordSize`.
 */
export async function tlsHello(name, { alpn, padding = 0, paddingType = 21, recordSize = 16_384 } = {}) {
  // OpenSSL is given a harmless name of the same length, so that any bytes at all can take its place.
  const standIn = "x".repeat(Buffer.byteLength(name ?? ""));
  const sent = await new Promise((resolve) => {
    const socket = new Duplex({ read() {}, write: (chunk) => resolve(Buffer.from(chunk)) });
    // Newer versions of OpenSSL would add a post-quantum key, and leave 1,200 bytes less for the padding.
    tls.connect({ socket, servername: standIn, ALPNProtocols: alpn, ecdhCurve: "X25519" }).on("error", () => {});
  });
  let message = sent.subarray(5);
  let at = 38;
  at += 1 + message[at];
  at += 2 + message.readUInt16BE(at);
  at += 1 + message[at];
  if (name) message.write(name, message.indexOf(Buffer.from([0, 0, standIn.length, ...Buffer.from(standIn)]), at) + 3);
  if (padding > 0) {
    const extension = Buffer.alloc(4 + padding);
    extension.writeUInt16BE(paddingType);
    extension.writeUInt16BE(padding, 2);
    message = Buffer.concat([message.subarray(0, at + 2), extension, message.subarray(at + 2)]);
    message.writeUInt16BE(message.length - at - 2, at);
    message.writeUIntBE(message.length - 4, 1, 3);
  }
  const records = [];
  for (let from = 0; from < message.length; from += recordSize) {
    records.push(record(message.subarray(from, from + recordSize)));
  }
  return Buffer.concat(records);
}
