const MIB = 1024 * 1024;
const MOST_MIB = 32;
/** A script can allocate about ten megabytes in this time. */
const LOOK_EVERY_MS = 2;
/** More than the young generation's garbage, so that the ordinary churn of a gateway causes no count. */
const GROWTH_WORTH_A_COUNT = 24 * MIB;

/**
 * Limits what a script holds on to. Its values are ordinary JavaScript objects, so the only way to know is to walk
 * them. That is slow, and is done only when the whole process has grown.
 */
export class MemoryLimit {
  private sinceLookMs = 0;
  private lowestUse = processUse();

  /** Returns the problem, if there is one. */
  check(state: object, ranMs: number): string | undefined {
    this.sinceLookMs += ranMs;
    if (this.sinceLookMs < LOOK_EVERY_MS) return undefined;
    this.sinceLookMs = 0;
    const use = processUse();
    this.lowestUse = Math.min(this.lowestUse, use);
    if (use - this.lowestUse < GROWTH_WORTH_A_COUNT) return undefined;
    const tooMuch = holdsMoreThan(state, MOST_MIB * MIB);
    this.lowestUse = processUse();
    return tooMuch ? `stopped for holding more than ${MOST_MIB} MiB. Look for a table that only grows` : undefined;
  }
}

function processUse(): number {
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

/** Adds up roughly what V8 takes for everything that `root` leads to. It follows fields, whatever they are named. */
function holdsMoreThan(root: object, mostBytes: number): boolean {
  const seen = new Set<object>([root]);
  let bytes = 0;
  function count(value: unknown): void {
    bytes += typeof value === "string" ? 24 + value.length : 8;
    if (typeof value === "object" && value !== null) seen.add(value);
  }
  // A set's iterator also yields what is added on the way.
  for (const object of seen) {
    bytes += 24;
    if (object instanceof Uint8Array) bytes += 160 + object.length;
    else if (object instanceof Map) {
      bytes += 160 + 24 * object.size;
      object.forEach(count);
      for (const key of object.keys()) count(key);
    } else for (const value of Array.isArray(object) ? object : Object.values(object)) count(value);
    if (bytes > mostBytes) return true;
  }
  return false;
}
