import type { Ip, Prefix } from "../../net/ip.js";
import { HashChains, mix, NONE } from "./hash-chains.js";
import type { Hits } from "./hits.js";
import { IntList } from "./int-list.js";

/** An entry is the four words of the network, its length and its value. */
const STRIDE = 6;

/** Maps networks to integers, and finds every network that holds an address with one probe for each length in use. */
export class PrefixIndex {
  private readonly chains = new HashChains();
  private readonly entries = new IntList();
  private readonly lengths = { 4: [] as number[], 6: [] as number[] };

  /** The network's value, which becomes `fresh` if it had none. */
  intern({ network, length }: Prefix, fresh: number): number {
    const known = this.lookUp(network, length);
    if (known !== NONE) return known;
    this.chains.add(hashOf(network, length));
    for (const word of [network.w0, network.w1, network.w2, network.w3, length, fresh]) this.entries.push(word);
    const lengths = this.lengths[network.family];
    if (!lengths.includes(length)) {
      lengths.push(length);
      lengths.sort((a, b) => a - b);
    }
    return fresh;
  }

  /** Finds the networks that hold `ip`. Each weighs its length. */
  collect(ip: Ip, hits: Hits): void {
    for (const length of this.lengths[ip.family]) {
      const value = this.lookUp(ip.masked(length), length);
      if (value === NONE) continue;
      hits.add(value, length, hits.wantsText && (length === ip.bits ? String(ip) : `${ip.masked(length)}/${length}`));
    }
  }

  private lookUp(network: Ip, length: number): number {
    const { chains, entries } = this;
    for (let entry = chains.first(hashOf(network, length)); entry !== NONE; entry = chains.next(entry)) {
      const at = entry * STRIDE;
      const same =
        entries.at(at) === network.w0 &&
        entries.at(at + 1) === network.w1 &&
        entries.at(at + 2) === network.w2 &&
        entries.at(at + 3) === network.w3 &&
        entries.at(at + 4) === length;
      if (same) return entries.at(at + 5);
    }
    return NONE;
  }
}

function hashOf({ w0, w1, w2, w3 }: Ip, length: number): number {
  return mix(mix(mix(mix(mix(0, w0), w1), w2), w3), length);
}
