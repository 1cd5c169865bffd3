import { formatNumber } from "./report.js";

const percent = (share) => `${Math.round(100 * share)}%`;

/** One contender in one row: its samples, or the fault that put it out. */
export class Entrant {
  samples = [];
  fault = undefined;

  constructor(row, contender) {
    this.row = row;
    this.contender = contender;
  }

  /** A contender that fails does not end the run for the others. */
  async attempt(work) {
    if (this.fault !== undefined) return;
    try {
      await work();
    } catch (error) {
      this.fault = error.message;
      this.#tell(`FAILED: ${this.fault}`);
    }
  }

  /** Keeps the sample that `trial` gives. */
  record(trial) {
    return this.attempt(async () => {
      const sample = await trial();
      this.samples.push(sample);
      const figures = this.row.measures.map(({ label, of }) => `${formatNumber(of(sample))} ${label}`);
      const shares = Object.entries(sample.busy ?? {}).map(([who, share]) => `${who} ${percent(share)}`);
      if (shares.length > 0) figures.push(`busy: ${shares.join(", ")}`);
      this.#tell(figures.join("; "));
    });
  }

  #tell(text) {
    console.error(`${this.row.name.padEnd(12)} ${this.contender.name.padEnd(9)} ${text}`);
  }
}
