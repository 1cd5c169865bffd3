const FRESH_MS = 1000;

/** A file of words that is read again when it has changed. One that cannot be read counts as it last was, or empty. */
export class SystemFile<T> {
  private readonly path: string;
  private readonly read: (lines: string[][]) => T;
  private value: T | undefined = undefined;
  private version = "";
  private checkedAt = -Infinity;

  constructor(path: string, read: (lines: string[][]) => T) {
    this.path = path;
    this.read = read;
  }

  get current(): T {
    if (performance.now() - this.checkedAt > FRESH_MS) this.refresh();
    this.value ??= this.read([]);
    return this.value;
  }

  private refresh(): void {
    const { readFileSync, statSync } = process.getBuiltinModule("node:fs");
    this.checkedAt = performance.now();
    try {
      const { ino, size, mtimeMs } = statSync(this.path);
      const version = `${ino} ${size} ${mtimeMs}`;
      if (version === this.version) return;
      const lines = readFileSync(this.path, "latin1").split("\n");
      this.value = this.read(lines.map((line) => line.replace(/[#;].*/, "").match(/\S+/g) ?? []));
      this.version = version;
    } catch {
      // Tried again at the next lookup.
    }
  }
}
