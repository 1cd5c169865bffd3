const MOST_WARNINGS = 100;

/** Gathers what is worth saying about settings that still work. */
export class Warnings {
  private readonly kept: string[] = [];
  private dropped = 0;

  add(message: string): void {
    if (this.kept.length < MOST_WARNINGS) this.kept.push(message);
    else this.dropped++;
  }

  list(): readonly string[] {
    return this.dropped === 0 ? [...this.kept] : [...this.kept, `and ${this.dropped} more warnings`];
  }
}
