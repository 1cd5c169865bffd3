import { Failure, messageOf } from "../net/failure.js";
import { Ip } from "../net/ip.js";

// The system's resolver gives no time to live.
const FRESH_MS = 30_000;
const USABLE_MS = 600_000;
const LEAST_GAP_MS = 1000;
const MOST_NAMES = 4096;
const MOST_LOOKUPS = 256;
const MOST_ADDRESSES = 8;

interface Answer {
  readonly addresses: readonly Ip[];
  readonly at: number;
  doubted: boolean;
}

/** Resolves names through the system, and remembers them so that a connection seldom waits. */
export class Resolver {
  private readonly answers = new Map<string, Answer>();
  private readonly lookups = new Map<string, Promise<readonly Ip[]>>();

  /** Gives at least one address, or rejects with a `Failure`. */
  async resolve(name: string): Promise<readonly Ip[]> {
    const known = this.answers.get(name);
    if (!known) return this.lookUp(name);
    const age = performance.now() - known.at;
    if (age < (known.doubted ? LEAST_GAP_MS : FRESH_MS)) return known.addresses;
    // An old answer is better than none: the resolver may itself depend on an upstream that has a name.
    const renewed = this.lookUp(name).catch(() => known.addresses);
    return known.doubted || age > USABLE_MS ? renewed : known.addresses;
  }

  /** The addresses did not work, so the next connection asks again. */
  doubt(name: string): void {
    const known = this.answers.get(name);
    if (known) known.doubted = true;
  }

  private async lookUp(name: string): Promise<readonly Ip[]> {
    let lookup = this.lookups.get(name);
    if (!lookup) {
      if (this.lookups.size >= MOST_LOOKUPS) throw new Failure("local", "other", "too many names are being resolved");
      lookup = this.ask(name).finally(() => this.lookups.delete(name));
      this.lookups.set(name, lookup);
    }
    return lookup;
  }

  private async ask(name: string): Promise<readonly Ip[]> {
    const found = await process
      .getBuiltinModule("node:dns")
      .promises.lookup(name, { all: true })
      .catch((error: unknown) => {
        throw new Failure("upstream", "host-unreachable", `the name does not resolve (${messageOf(error)})`);
      });
    const addresses = alternateFamilies(found.flatMap(({ address }) => Ip.parse(address) ?? []));
    if (addresses.length === 0) throw new Failure("upstream", "host-unreachable", "the name has no usable address");
    this.answers.delete(name);
    if (this.answers.size >= MOST_NAMES) this.answers.delete(this.answers.keys().next().value ?? name);
    this.answers.set(name, { addresses, at: performance.now(), doubted: false });
    return addresses;
  }
}

/** The order of RFC 8305, so that one broken family costs one short wait. */
function alternateFamilies(addresses: readonly Ip[]): Ip[] {
  const preferred = addresses.filter((ip) => ip.family === addresses[0]?.family);
  const others = addresses.filter((ip) => ip.family !== addresses[0]?.family);
  return addresses.flatMap((_, i) => [preferred[i] ?? [], others[i] ?? []].flat()).slice(0, MOST_ADDRESSES);
}
