// What the daze modes send. None of it is secure: both directions share one RC4 keystream, and nothing is authenticated.
import { createHash } from "node:crypto";
import { encodeRequestHead } from "../http-message.js";

export const SALT_BYTES = 32;
/** The start of an ashe request, by which the server judges password and clock. */
export const PROOF_BYTES = SALT_BYTES + 8;
export const LONGEST_TARGET = 255;
export const BABOON_NONCE_BYTES = 16;
const TCP = 1;

/** OpenSSL 3 has RC4 only in a provider that Node does not load. */
export class Rc4 {
  private readonly state = new Uint8Array(256).map((_, index) => index);
  private i = 0;
  private j = 0;

  constructor(key: Uint8Array) {
    const { state } = this;
    for (let i = 0, j = 0; i < 256; i++) {
      const held = state[i] as number;
      j = (j + held + (key[i % key.length] as number)) & 0xff;
      state[i] = state[j] as number;
      state[j] = held;
    }
  }

  /** Leaves `bytes` as they are: a hello may be on its way through other upstreams too. */
  apply(bytes: Buffer): Buffer {
    const result = Buffer.allocUnsafe(bytes.length);
    const { state } = this;
    let { i, j } = this;
    for (let at = 0; at < bytes.length; at++) {
      i = (i + 1) & 0xff;
      const one = state[i] as number;
      j = (j + one) & 0xff;
      const other = state[j] as number;
      state[i] = other;
      state[j] = one;
      result[at] = (bytes[at] as number) ^ (state[(one + other) & 0xff] as number);
    }
    this.i = i;
    this.j = j;
    return result;
  }
}

export interface AsheOpening {
  readonly request: Buffer;
  /** For all that follows the request. */
  readonly sending: Rc4;
  readonly receiving: Rc4;
}

export function keyOf(password: string): Buffer {
  return createHash("sha256").update(password).digest();
}

/** `target` is ASCII of at most `LONGEST_TARGET` bytes. */
export function openAshe(key: Buffer, salt: Buffer, unixSeconds: number, target: string): AsheOpening {
  const sessionKey = salt.map((byte, index) => byte ^ (key[index] as number));
  const sending = new Rc4(sessionKey);
  const plain = Buffer.concat([Buffer.alloc(8), Buffer.from([TCP, target.length]), Buffer.from(target)]);
  plain.writeBigInt64BE(BigInt(unixSeconds));
  return { request: Buffer.concat([salt, sending.apply(plain)]), sending, receiving: new Rc4(sessionKey) };
}

export function encodeBaboonRequest(key: Buffer, nonce: Buffer, host: string): Buffer {
  const digest = createHash("md5").update(nonce).update(key.subarray(0, 16)).digest("hex");
  const headers = Object.entries({
    Host: host,
    Authorization: nonce.toString("hex") + digest,
    "Content-Length": "0",
    Connection: "keep-alive",
  });
  return encodeRequestHead({ method: "POST", target: "/sync", headers });
}
