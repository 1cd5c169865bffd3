import type { Failure } from "./failure.js";

/**
 * Ties what one piece of work opens to its cancellation. It stands in for `AbortController`, which costs too much to
 * create for every connection.
 */
export class Scope {
  /** Why the work was aborted, once it has been. */
  failure: Failure | undefined = undefined;
  private cleanups: Array<(failure: Failure) => void> = [];

  /** Runs `cleanup` when the scope is aborted, or now if it already was. */
  onAbort(cleanup: (failure: Failure) => void): void {
    if (this.failure) cleanup(this.failure);
    else this.cleanups.push(cleanup);
  }

  abort(failure: Failure): void {
    if (this.failure) return;
    this.failure = failure;
    for (const cleanup of this.cleanups.splice(0)) cleanup(failure);
  }
}
