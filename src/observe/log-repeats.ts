import type { Severity, Style } from "./log-format.js";

const PERIOD_MS = 60_000;
const MOST_KINDS = 1024;

interface Kind {
  allowed: number;
  leftOut: number;
  level: Severity;
  latest: string;
  readonly timer: NodeJS.Timeout;
}

/** Lets the first few messages of each kind through, and sums up the rest once a minute for as long as they come. */
export class Repeats {
  private readonly kinds = new Map<string, Kind>();
  private readonly burst: number;
  private readonly write: (...line: Parameters<Style>) => void;

  constructor(burst: number, write: Repeats["write"]) {
    this.burst = burst;
    this.write = write;
  }

  admits(key: string, level: Severity, message: string): boolean {
    const kind = this.kinds.get(key) ?? this.begin(key);
    if (kind.allowed > 0) {
      kind.allowed--;
      return true;
    }
    kind.leftOut++;
    kind.level = level;
    kind.latest = message;
    return false;
  }

  /** Sums up now, and starts afresh. */
  flush(): void {
    for (const key of [...this.kinds.keys()]) this.end(key);
  }

  private begin(key: string): Kind {
    const [oldest] = this.kinds.keys();
    if (oldest !== undefined && this.kinds.size >= MOST_KINDS) this.end(oldest);
    const timer = setTimeout(() => {
      if (this.end(key) > 0) this.begin(key).allowed = 0;
    }, PERIOD_MS).unref();
    const kind: Kind = { allowed: this.burst, leftOut: 0, level: "info", latest: "", timer };
    this.kinds.set(key, kind);
    return kind;
  }

  /** Returns how many were left out. */
  private end(key: string): number {
    const kind = this.kinds.get(key);
    if (!kind) return 0;
    this.kinds.delete(key);
    clearTimeout(kind.timer);
    if (kind.leftOut > 0) this.write(kind.level, `left out ${kind.leftOut} more like this: ${kind.latest}`);
    return kind.leftOut;
  }
}
