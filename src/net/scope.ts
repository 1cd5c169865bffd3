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

  /** A scope that is aborted with this one, and can be aborted alone. */
  child(): Scope {
    const child = new Scope();
    this.onAbort((failure) => child.abort(failure));
    return child;
  }

  /** Stops waiting, on abort, for work that cannot itself be cancelled. */
  within<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.onAbort(reject);
      work.then(resolve, reject);
    });
  }

  abort(failure: Failure): void {
    if (this.failure) return;
    this.failure = failure;
    for (const cleanup of this.cleanups.splice(0)) cleanup(failure);
  }
}
