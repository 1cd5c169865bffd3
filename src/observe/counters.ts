import { Meter } from "../net/meter.js";
import { Durations } from "./durations.js";

/** What has gone through one upstream. */
export class Counters {
  readonly traffic = new Meter();
  alive = 0;
  total = 0;
  errors = 0;
  /** The part of those that is UDP's. */
  readonly udp = { alive: 0, total: 0, errors: 0, sent: 0, received: 0 };
  /** By outcome. The keys are the values of a label. */
  readonly attempts = { won: 0, lost: 0, failed: 0, unreachable: 0, abandoned: 0 };
  lateAttempts = 0;
  /** From the start of an attempt that won to the destination's answer to its hello. */
  readonly firstByte = new Durations();
  // The last 64 outcomes, in two words because a bigint would allocate on every close.
  private newer = 0;
  private older = 0;

  opened(): void {
    this.alive++;
    this.total++;
  }

  closed(failed: boolean): void {
    this.alive--;
    if (failed) this.errors++;
    this.remember(failed);
  }

  remember(failed: boolean): void {
    this.older = (this.older << 1) | (this.newer >>> 31);
    this.newer = (this.newer << 1) | Number(failed);
  }

  /** The last 64 outcomes, newest in bit 0, 1 for an error. */
  get history(): bigint {
    return (BigInt(this.older >>> 0) << 32n) | BigInt(this.newer >>> 0);
  }

  get errors16(): number {
    return countOnes(this.newer & 0xffff);
  }

  get errors64(): number {
    return countOnes(this.newer) + countOnes(this.older);
  }
}

function countOnes(word: number): number {
  let count = 0;
  for (let rest = word; rest !== 0; rest &= rest - 1) count++;
  return count;
}
