// What happened in a soak, what had to happen, and what went wrong.

export const VERDICTS = {
  crash: "no crash",
  bytes: "no wrong byte",
  cut: "no cut transfer that looks complete",
  lost: "no flow lost whose own upstream stayed up",
  descriptors: "descriptors return to where they began",
  memory: "memory returns to where it began",
  idle: "every transport carried flows and every fault happened",
};

const MOST_SHOWN = 12;

export class Ledger {
  counts = new Map();
  /** By verdict, how many `findings` there were, and the first of them. */
  failed = new Map();
  /** By verdict, what was measured. */
  figures = {};
  /** The servers that are not installed. */
  leftOut = [];
  /** Whether the soak ended early, and so has judged nothing else. */
  brokeOff = false;
  #due = new Set();

  /** `tell` hears of each stage and finding as it comes. */
  constructor(tell = () => {}) {
    this.tell = tell;
  }

  count(what, amount = 1) {
    this.counts.set(what, (this.counts.get(what) ?? 0) + amount);
  }

  /** `what` must be counted from now on, or the soak has proved nothing about it. */
  expect(what) {
    this.#due.add(what);
    this.counts.set(what, 0);
  }

  get missing() {
    return [...this.#due].filter((what) => this.counts.get(what) === 0);
  }

  /** What goes wrong after this is its consequence. */
  breakOff({ message }) {
    this.fail("crash", message.length > 4000 ? `${message.slice(0, 1000)}\n...\n${message.slice(-3000)}` : message);
    this.brokeOff = true;
  }

  fail(verdict, what) {
    if (this.brokeOff && verdict !== "crash") return;
    const entry = this.failed.get(verdict) ?? { findings: 0, first: [] };
    if (entry.findings++ < MOST_SHOWN) {
      entry.first.push(what);
      this.tell(`${verdict}: ${what}`);
    }
    this.failed.set(verdict, entry);
  }
}

/** Tells whether something was out of order at any moment of a flow's life. */
export class Outages {
  #open = 0;
  #begun = 0;

  async during(work) {
    this.#open++;
    this.#begun++;
    try {
      await work();
    } finally {
      this.#open--;
    }
  }

  /** Gives a function that tells whether there has been one since this call. */
  watch() {
    const [open, begun] = [this.#open, this.#begun];
    return () => open > 0 || this.#begun > begun;
  }
}
