import { Failure } from "../net/failure.js";
import type { Ip } from "../net/ip.js";

const LONGEST_FRESH_MS = 30_000;
const USABLE_MS = 600_000;
const LEAST_GAP_MS = 1000;
/** How long a connection waits for a better answer than the one it has. */
const RENEWAL_WAIT_MS = 250;
const MOST_NAMES = 4096;
const MOST_LOOKUPS = 256;
const MOST_ADDRESSES = 8;

export interface Found {
  /** The preferred one first. */
  readonly addresses: readonly Ip[];
  readonly ttlMs?: number;
}

/** Finds a name's addresses within a bounded time, or rejects with a `Failure`. */
export type Lookup = (name: string) => Promise<Found>;

interface Answer {
  readonly addresses: readonly Ip[];
  readonly at: number;
  freshMs: number;
}

/** Remembers what a lookup finds, so that a connection seldom waits for one. */
export class Resolver {
  private readonly lookup: Lookup;
  private readonly answers = new Map<string, Answer>();
  private readonly pending = new Map<string, Promise<readonly Ip[]>>();

  constructor(lookup: Lookup) {
    this.lookup = lookup;
  }

  /** Gives at least one address, or rejects with a `Failure`. */
  async resolve(name: string): Promise<readonly Ip[]> {
    const known = this.answers.get(name);
    if (!known) return this.lookUp(name);
    const age = performance.now() - known.at;
    if (age < known.freshMs) return known.addresses;
    // An old answer is better than none: the name server may itself be behind an upstream that has a name.
    const isFirst = !this.pending.has(name);
    const renewed = this.lookUp(name).catch(() => known.addresses);
    const isSuspect = known.freshMs < LONGEST_FRESH_MS || age > USABLE_MS;
    if (!isFirst || !isSuspect) return known.addresses;
    return new Promise((resolve) => {
      setTimeout(resolve, RENEWAL_WAIT_MS, known.addresses).unref();
      void renewed.then(resolve);
    });
  }

  /** The addresses did not work, so the next connection asks again. */
  doubt(name: string): void {
    const known = this.answers.get(name);
    if (known) known.freshMs = LEAST_GAP_MS;
  }

  private async lookUp(name: string): Promise<readonly Ip[]> {
    let answer = this.pending.get(name);
    if (!answer) {
      if (this.pending.size >= MOST_LOOKUPS) throw new Failure("local", "other", "too many names are being resolved");
      answer = this.ask(name).finally(() => this.pending.delete(name));
      this.pending.set(name, answer);
    }
    return answer;
  }

  private async ask(name: string): Promise<readonly Ip[]> {
    const { addresses: found, ttlMs = LONGEST_FRESH_MS } = await this.lookup(name);
    if (found.length === 0) throw unresolved("it has no address");
    const addresses = alternateFamilies(found);
    this.answers.delete(name);
    if (this.answers.size >= MOST_NAMES) this.answers.delete(this.answers.keys().next().value ?? name);
    const freshMs = Math.min(Math.max(ttlMs, LEAST_GAP_MS), LONGEST_FRESH_MS);
    this.answers.set(name, { addresses, at: performance.now(), freshMs });
    return addresses;
  }
}

export function unresolved(cause: string): Failure {
  return new Failure("upstream", "host-unreachable", `the name does not resolve (${cause})`);
}

/** The order of RFC 8305, so that one broken family costs one short wait. */
function alternateFamilies(addresses: readonly Ip[]): Ip[] {
  const preferred = addresses.filter((ip) => ip.family === addresses[0]?.family);
  const others = addresses.filter((ip) => ip.family !== addresses[0]?.family);
  return addresses.flatMap((_, i) => [preferred[i] ?? [], others[i] ?? []].flat()).slice(0, MOST_ADDRESSES);
}
