import { HashChains, mix, NONE } from "./hash-chains.js";
import { type Hits, nameWeight } from "./hits.js";
import { IntList } from "./int-list.js";

const DOT = 0x2e;
const SEED = 1;

/**
 * Maps ASCII domains to integers, and finds every domain that covers a name. Names are hashed from their end, so one
 * pass gives the hash of each suffix, and a lookup makes no strings.
 */
export class DomainIndex {
  private readonly chains = new HashChains();
  private readonly values = new IntList();
  /** Where each domain ends in `text`; it starts where the one before ends. */
  private readonly ends = new IntList();
  private text = Buffer.alloc(0);

  /** The domain's value, which becomes `fresh` if it had none. The empty domain covers every name. */
  intern(domain: string, fresh: number): number {
    const hash = hashOf(domain);
    const entry = this.find(domain, 0, hash);
    if (entry !== NONE) return this.values.at(entry);
    const start = this.startOf(this.chains.add(hash));
    const end = start + domain.length;
    if (end > this.text.length) {
      const larger = Buffer.alloc(end * 2);
      this.text.copy(larger);
      this.text = larger;
    }
    this.text.write(domain, start, "latin1");
    this.ends.push(end);
    this.values.push(fresh);
    return fresh;
  }

  /** Finds the domains that cover `name`. */
  collect(name: string, hits: Hits): void {
    let hash = SEED;
    for (let start = name.length; start >= 0; start--) {
      const before = start === 0 ? DOT : name.charCodeAt(start - 1);
      if (before === DOT || start === name.length) {
        const entry = this.find(name, start, hash);
        if (entry !== NONE) {
          hits.add(
            this.values.at(entry),
            nameWeight(name.length - start),
            hits.wantsText && (name.slice(start) || "."),
          );
        }
      }
      hash = mix(hash, before);
    }
  }

  /** Finds `name` itself. */
  collectWhole(name: string, hits: Hits): void {
    const entry = this.find(name, 0, hashOf(name));
    if (entry !== NONE) hits.add(this.values.at(entry), nameWeight(name.length, true), name);
  }

  private find(name: string, start: number, hash: number): number {
    let entry = this.chains.first(hash);
    while (entry !== NONE && !this.holds(entry, name, start)) entry = this.chains.next(entry);
    return entry;
  }

  private holds(entry: number, name: string, start: number): boolean {
    const shift = this.startOf(entry) - start;
    if (this.ends.at(entry) !== name.length + shift) return false;
    for (let index = start; index < name.length; index++) {
      if (this.text[index + shift] !== name.charCodeAt(index)) return false;
    }
    return true;
  }

  private startOf(entry: number): number {
    return entry === 0 ? 0 : this.ends.at(entry - 1);
  }
}

function hashOf(name: string): number {
  let hash = SEED;
  for (let index = name.length - 1; index >= 0; index--) hash = mix(hash, name.charCodeAt(index));
  return hash;
}
