import type { Ip } from "../../net/ip.js";
import type { Hits } from "./hits.js";

/** The IPv4 addresses whose bits under `mask` are `bits`. The mask covers whole octets. */
export interface Wildcard {
  readonly bits: number;
  readonly mask: number;
}

const SHIFTS = [24, 16, 8, 0];

/** Maps addresses such as 12.9.*.0 to integers, with one probe for each arrangement of stars in use. */
export class WildcardIndex {
  private readonly byMask = new Map<number, Map<number, number>>();

  /** The wildcard's value, which becomes `fresh` if it had none. */
  intern({ bits, mask }: Wildcard, fresh: number): number {
    const values = this.byMask.get(mask) ?? new Map<number, number>();
    this.byMask.set(mask, values);
    if (!values.has(bits)) values.set(bits, fresh);
    return values.get(bits) ?? fresh;
  }

  /** A wildcard weighs as much as a prefix with as many bits. */
  collect(ip: Ip, hits: Hits): void {
    if (ip.family !== 4) return;
    for (const [mask, values] of this.byMask) {
      const value = values.get(ip.w3 & mask);
      if (value === undefined) continue;
      const octets = SHIFTS.map((shift) => ((mask >>> shift) & 1 ? (ip.w3 >>> shift) & 255 : "*"));
      hits.add(value, 8 * octets.filter((octet) => octet !== "*").length, hits.wantsText && octets.join("."));
    }
  }
}
