/** A growing list of 32-bit integers, held outside the JavaScript heap so that the collector never walks it. */
export class IntList {
  length = 0;
  private items = new Int32Array(8);

  /** Returns the new item's index. */
  push(item: number): number {
    if (this.length === this.items.length) {
      const larger = new Int32Array(this.length * 2);
      larger.set(this.items);
      this.items = larger;
    }
    this.items[this.length] = item;
    return this.length++;
  }

  at(index: number): number {
    return this.items[index] ?? 0;
  }

  set(index: number, item: number): void {
    this.items[index] = item;
  }
}
