import type { Tally } from "../../dashboard/api.js";

const MOST_NAMES = 2000;
const MOST_SHOWN = 20;

type Sum = { -readonly [Field in keyof Tally]: Tally[Field] };

/** Connections and bytes by name. */
export class Tallies {
  private sums = new Map<string, Sum>();

  add(name: string, sent: number, received: number): void {
    const sum = this.sums.get(name);
    if (!sum) {
      this.sums.set(name, { name, connections: 1, tx_bytes: sent, rx_bytes: received });
      return;
    }
    sum.connections++;
    sum.tx_bytes += sent;
    sum.rx_bytes += received;
  }

  /** When it is full, the quieter half is forgotten. */
  addWithinBound(name: string, sent: number, received: number): void {
    this.add(name, sent, received);
    if (this.sums.size > MOST_NAMES) this.sums = new Map(this.top(MOST_NAMES / 2).map((sum) => [sum.name, sum]));
  }

  copy(): Tallies {
    const copy = new Tallies();
    for (const [name, sum] of this.sums) copy.sums.set(name, { ...sum });
    return copy;
  }

  /** By bytes, then by connections. */
  top(count = MOST_SHOWN): Sum[] {
    const best: Sum[] = [];
    for (const sum of this.sums.values()) {
      const last = best[count - 1];
      if (last && compare(sum, last) >= 0) continue;
      // Sorting only now and then keeps this near one comparison for each name.
      if (best.push(sum) === count || best.length === 2 * count) best.sort(compare).length = count;
    }
    return best.sort(compare).slice(0, count);
  }
}

function compare(a: Sum, b: Sum): number {
  return b.tx_bytes + b.rx_bytes - a.tx_bytes - a.rx_bytes || b.connections - a.connections;
}
