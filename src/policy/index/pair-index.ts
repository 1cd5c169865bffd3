import { HashChains, mix, NONE } from "./hash-chains.js";
import { IntList } from "./int-list.js";

/** An entry is the pair and its value. */
const STRIDE = 3;

/** Maps ordered pairs of integers to integers. */
export class PairIndex {
  private readonly chains = new HashChains();
  private readonly entries = new IntList();

  /** The pair's value, which becomes `fresh` if it had none. */
  intern(left: number, right: number, fresh: number): number {
    const known = this.lookUp(left, right);
    if (known !== NONE) return known;
    this.chains.add(hashOf(left, right));
    for (const word of [left, right, fresh]) this.entries.push(word);
    return fresh;
  }

  /** `NONE` if the pair has no value. */
  lookUp(left: number, right: number): number {
    const { chains, entries } = this;
    for (let entry = chains.first(hashOf(left, right)); entry !== NONE; entry = chains.next(entry)) {
      const at = entry * STRIDE;
      if (entries.at(at) === left && entries.at(at + 1) === right) return entries.at(at + 2);
    }
    return NONE;
  }
}

function hashOf(left: number, right: number): number {
  return mix(mix(0, left), right);
}
