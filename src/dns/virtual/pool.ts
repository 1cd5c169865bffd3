import { Ip, type Prefix } from "../../net/ip.js";

/** Of an IPv6 network only the start is used, so that a place is a small number. */
const MOST_HOST_BITS = 24;

/** Numbers the addresses of networks of one family, leaving out the first and the last of each. */
export class Pool {
  readonly size: number;
  private readonly ranges: ReadonlyArray<{ readonly network: Ip; readonly size: number }>;

  constructor(networks: readonly Prefix[]) {
    this.ranges = networks.map(({ network, length }) => {
      return { network, size: 2 ** Math.min(network.bits - length, MOST_HOST_BITS) - 2 };
    });
    this.size = this.ranges.reduce((sum, { size }) => sum + size, 0);
  }

  addressAt(place: number): Ip {
    let offset = place;
    for (const { network, size } of this.ranges) {
      if (offset < size) return new Ip(network.w0, network.w1, network.w2, network.w3 + offset + 1);
      offset -= size;
    }
    throw new RangeError(`the pool has no place ${place}`);
  }

  placeOf(ip: Ip): number | undefined {
    let before = 0;
    for (const { network, size } of this.ranges) {
      const offset = ip.w3 - network.w3 - 1;
      const isNear = ip.w0 === network.w0 && ip.w1 === network.w1 && ip.w2 === network.w2;
      if (isNear && offset >= 0 && offset < size) return before + offset;
      before += size;
    }
    return undefined;
  }
}
