import { parsePort } from "../../net/address.js";
import type { Hits } from "./hits.js";

export interface PortRange {
  readonly first: number;
  readonly last: number;
}

/** Reads `PORT` or `FIRST-LAST`. */
export function parsePortRange(text: string): PortRange | undefined {
  const [, firstText = "", lastText = firstText] = /^(\d+)(?:-(\d+))?$/.exec(text) ?? [];
  const [first, last] = [parsePort(firstText), parsePort(lastText)];
  return first === undefined || last === undefined || last < first ? undefined : { first, last };
}

/** Maps ports and ranges of them to integers. Single ports are looked up, and ranges tried one by one. */
export class PortIndex {
  private readonly singles = new Map<number, number>();
  /** From wide to narrow, then from low to high. */
  private readonly ranges: Array<PortRange & { readonly value: number }> = [];

  get rangeCount(): number {
    return this.ranges.length;
  }

  /** The range's value, which becomes `fresh` if it had none. */
  intern({ first, last }: PortRange, fresh: number): number {
    const known =
      first === last
        ? this.singles.get(first)
        : this.ranges.find((range) => range.first === first && range.last === last)?.value;
    if (known !== undefined) return known;
    if (first === last) {
      this.singles.set(first, fresh);
    } else {
      this.ranges.push({ first, last, value: fresh });
      this.ranges.sort((a, b) => b.last - b.first - (a.last - a.first) || a.first - b.first);
    }
    return fresh;
  }

  /** Finds the ranges that hold `port`. They weigh the same, and come from wide to narrow. */
  collect(port: number, hits: Hits): void {
    for (const { first, last, value } of this.ranges) {
      if (port >= first && port <= last) hits.add(value, 0, hits.wantsText && `${first}-${last}`);
    }
    const single = this.singles.get(port);
    if (single !== undefined) hits.add(single, 0, hits.wantsText && String(port));
  }
}
