import { asFailure, type Failure } from "../../net/failure.js";
import type { Stream } from "../../net/stream.js";
import type { Body } from "./proxy-client.js";

const MOST_KEPT_BYTES = 256 * 1024;
/** How long a body that is about to outgrow that waits for a challenge, where one is likely. */
const CHALLENGE_WAIT_MS = 1000;

/** A client's request body on its way to the proxy. Its start is kept until the proxy has answered. */
export class Upload implements Body {
  /** Resolves when sending has stopped, with whether all was sent. */
  done: Promise<boolean> = Promise.resolve(false);
  /** Set if it was the client's side that failed. */
  failure: Failure | undefined = undefined;
  private readonly source: Stream;
  private readonly expectsChallenge: boolean;
  private target: Stream | undefined = undefined;
  private kept: Buffer[] | undefined = [];
  private keptBytes = 0;
  private stopWaiting = (): void => {};

  constructor(source: Stream, expectsChallenge: boolean) {
    this.source = source;
    this.expectsChallenge = expectsChallenge;
  }

  sendTo(target: Stream): void {
    this.target = target;
    this.done = this.done.then(() => this.copy(target)).catch(() => false);
  }

  rewind(): boolean {
    this.target = undefined;
    this.source.interrupt();
    this.stopWaiting();
    return this.kept !== undefined;
  }

  /** The proxy has answered for good. */
  commit(): void {
    this.kept = undefined;
    this.stopWaiting();
  }

  private async copy(target: Stream): Promise<boolean> {
    for (const bytes of this.kept ?? []) await target.write(bytes);
    while (this.target === target) {
      if (this.kept && this.keptBytes > MOST_KEPT_BYTES) {
        if (this.expectsChallenge) await this.wait();
        if (this.target !== target) break;
        this.kept = undefined;
      }
      const bytes = await this.source.read().catch((error: unknown) => {
        this.failure = asFailure(error);
        target.reset();
        throw error;
      });
      if (bytes === null) {
        target.end();
        return true;
      }
      this.kept?.push(bytes);
      this.keptBytes += bytes.length;
      await target.write(bytes);
    }
    return false;
  }

  private wait(): Promise<void> {
    return new Promise((resolve) => {
      this.stopWaiting = resolve;
      setTimeout(resolve, CHALLENGE_WAIT_MS).unref();
    });
  }
}
