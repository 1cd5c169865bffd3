import type { Pool } from "./pool.js";

export const MOST_NAMES = 65536;

export interface Entry {
  readonly name: string;
  readonly place: number;
  /** When the file last heard of it, in whole seconds. */
  notedAt: number;
}

/** Which name has which place in one family's pool. */
export class Table {
  readonly pool: Pool;
  private readonly capacity: number;
  /** Longest unused first. */
  private readonly byName = new Map<string, Entry>();
  private readonly byPlace = new Map<number, Entry>();

  constructor(pool: Pool) {
    this.pool = pool;
    this.capacity = Math.min(pool.size, MOST_NAMES);
  }

  get size(): number {
    return this.byName.size;
  }

  /** The order of use is about to matter. */
  get isFilling(): boolean {
    return this.capacity - this.size < 1024;
  }

  /** Longest unused first. */
  entries(): Iterable<Entry> {
    return this.byName.values();
  }

  named(name: string): Entry | undefined {
    return this.byName.get(name);
  }

  at(place: number | undefined): Entry | undefined {
    return place === undefined ? undefined : this.byPlace.get(place);
  }

  /** Makes it the last to give way. Whatever else had its name or its place loses that. */
  put(entry: Entry): void {
    this.remove(this.byName.get(entry.name));
    this.remove(this.byPlace.get(entry.place));
    if (this.size >= this.capacity) this.remove(this.oldest());
    this.byName.set(entry.name, entry);
    this.byPlace.set(entry.place, entry);
  }

  /**
   * A free place, or with none the longest unused. The search starts from the name, so that even with the file lost a
   * name is likely to get its old address, and an old address unlikely to lead to another name.
   */
  placeFor(name: string): number {
    if (this.size >= this.capacity) return this.oldest()?.place ?? 0;
    let hash = 0;
    for (let i = 0; i < name.length; i++) hash = Math.imul(hash ^ (hash >>> 15) ^ name.charCodeAt(i), 0x9e3779b1);
    let place = (hash >>> 0) % this.pool.size;
    while (this.byPlace.has(place)) place = (place + 1) % this.pool.size;
    return place;
  }

  private oldest(): Entry | undefined {
    return this.byName.values().next().value;
  }

  private remove(entry: Entry | undefined): void {
    if (!entry) return;
    this.byName.delete(entry.name);
    this.byPlace.delete(entry.place);
  }
}
