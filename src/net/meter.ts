/** Counts payload bytes. The pump adds to it from C, with no call into JavaScript. */
export class Meter {
  /** Sent and received by the pump. A buffer of its own keeps them off the heap, where they could move. */
  readonly pumped = new BigUint64Array(new ArrayBuffer(16));
  private sentHere = 0;
  private receivedHere = 0;

  /** Counts bytes that did not pass through the pump. */
  add(sent: number, received: number): void {
    this.sentHere += sent;
    this.receivedHere += received;
  }

  /** From clients towards destinations. */
  get sent(): number {
    return this.sentHere + Number(this.pumped[0]);
  }

  get received(): number {
    return this.receivedHere + Number(this.pumped[1]);
  }
}
