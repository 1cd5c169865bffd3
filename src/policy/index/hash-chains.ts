import { IntList } from "./int-list.js";

export const NONE = -1;

/** One step of a hash over 32-bit values. */
export function mix(hash: number, value: number): number {
  const product = Math.imul(hash ^ value, 0x9e3779b1);
  return product ^ (product >>> 15);
}

/**
 * A hash table without keys: it numbers entries as they are added and finds those with a given hash. The owner keeps
 * the keys, packed as suits them, and compares them. An entry costs 12 to 16 bytes, where a `Map` with string keys
 * takes about 80.
 */
export class HashChains {
  private heads = new Int32Array(8).fill(NONE);
  private readonly hashes = new IntList();
  private readonly links = new IntList();

  add(hash: number): number {
    const entry = this.hashes.push(hash);
    this.links.push(NONE);
    if (entry === this.heads.length) {
      this.heads = new Int32Array(entry * 2).fill(NONE);
      for (let earlier = 0; earlier < entry; earlier++) this.link(earlier);
    }
    this.link(entry);
    return entry;
  }

  first(hash: number): number {
    return this.seek(this.heads[hash & (this.heads.length - 1)] ?? NONE, hash);
  }

  /** Another entry with the same hash. */
  next(entry: number): number {
    return this.seek(this.links.at(entry), this.hashes.at(entry));
  }

  private seek(from: number, hash: number): number {
    let entry = from;
    while (entry !== NONE && this.hashes.at(entry) !== hash) entry = this.links.at(entry);
    return entry;
  }

  private link(entry: number): void {
    const bucket = this.hashes.at(entry) & (this.heads.length - 1);
    this.links.set(entry, this.heads[bucket] ?? NONE);
    this.heads[bucket] = entry;
  }
}
