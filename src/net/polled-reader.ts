import { Failure } from "./failure.js";
import { NOTHING } from "./stream.js";

export interface Waiter<T> {
  resolve(value: T): void;
  reject(failure: Failure): void;
}

/** The reading half of a `Stream` whose source can be asked without waiting. */
export abstract class PolledReader {
  private putBack: Buffer[] = [];
  private reader: Waiter<Buffer | null> | undefined = undefined;

  read(): Promise<Buffer | null> {
    return new Promise((resolve, reject) => {
      this.reader = { resolve, reject };
      this.serveReader();
    });
  }

  interrupt(): void {
    this.reader?.resolve(NOTHING);
    this.reader = undefined;
  }

  unread(bytes: Buffer): void {
    if (bytes.length > 0) this.putBack.push(bytes);
  }

  /** Takes the next bytes, or gives null at the end. After undefined, `serveReader` must follow when there is news. */
  protected abstract poll(): Buffer | null | Failure | undefined;

  protected serveReader(): void {
    const { reader } = this;
    if (!reader) return;
    const result = this.putBack.pop() ?? this.poll();
    if (result === undefined) return;
    this.reader = undefined;
    if (result instanceof Failure) reader.reject(result);
    else reader.resolve(result);
  }

  protected dropUnread(): void {
    this.putBack = [];
  }
}
