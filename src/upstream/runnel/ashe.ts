// The exchange inside all three daze modes.
import { randomBytes } from "node:crypto";
import { type Destination, formatDestination } from "../../net/address.js";
import { Failure } from "../../net/failure.js";
import type { Stream } from "../../net/stream.js";
import { type AsheOpening, LONGEST_TARGET, openAshe, type Rc4, SALT_BYTES } from "../../protocol/runnel/daze.js";
import { CHECK_LOGIN } from "./refusals.js";

export const HUNG_UP = new Failure(
  "destination",
  "host-unreachable",
  `it hung up, as it does when it cannot or may not connect; if it always does, ${CHECK_LOGIN}`,
);

export function freshOpening(key: Buffer, target: string): AsheOpening {
  return openAshe(key, randomBytes(SALT_BYTES), Math.floor(Date.now() / 1000), target);
}

/**
 * A server that rejects password or time closes with the rest of the request unread, which TCP makes a reset. One that
 * cannot connect has read it all. `ifReset` is the failure for the former.
 */
export async function requestAshe(stream: Stream, key: Buffer, to: Destination, ifReset?: Failure): Promise<Stream> {
  const target = formatDestination(to);
  if (target.length > LONGEST_TARGET) {
    throw new Failure("destination", "unsupported-address", "the name is too long for a daze mode");
  }
  const { request, sending, receiving } = freshOpening(key, target);
  await stream.write(request);
  const answer = await stream.read().catch((error: unknown) => {
    throw (error instanceof Failure && error.reason === "closed" && ifReset) || error;
  });
  if (answer === null) throw HUNG_UP;
  const plain = receiving.apply(answer);
  if (plain[0] !== 0) {
    throw new Failure(
      "upstream",
      "protocol",
      `what it sent is no daze answer; check that "protocol" is the server's mode`,
    );
  }
  const tunnel = new AsheStream(stream, sending, receiving);
  tunnel.unread(plain.subarray(1));
  return tunnel;
}

class AsheStream implements Stream {
  private readonly carrier: Stream;
  private readonly sending: Rc4;
  private readonly receiving: Rc4;
  private readonly putBack: Buffer[] = [];

  constructor(carrier: Stream, sending: Rc4, receiving: Rc4) {
    this.carrier = carrier;
    this.sending = sending;
    this.receiving = receiving;
  }

  set onBroken(listener: (() => void) | undefined) {
    this.carrier.onBroken = listener;
  }

  async read(): Promise<Buffer | null> {
    const plain = this.putBack.pop();
    if (plain) return plain;
    const bytes = await this.carrier.read();
    return bytes && this.receiving.apply(bytes);
  }

  interrupt(): void {
    this.carrier.interrupt();
  }

  unread(bytes: Buffer): void {
    if (bytes.length > 0) this.putBack.push(bytes);
  }

  write(bytes: Buffer): Promise<unknown> {
    return this.carrier.write(this.sending.apply(bytes));
  }

  /** The server would end both directions and lose the answer, so it is told only by `close`. */
  end(): void {}

  close(): void {
    this.carrier.close();
  }

  reset(): void {
    this.carrier.reset();
  }

  makeDurable(): void {
    this.carrier.makeDurable?.();
  }
}
