import { addon, type Handle } from "./addon.js";
import type { Endpoint } from "./address.js";
import { type Egress, sourceWords } from "./egress.js";
import { EAGAIN, SystemFailure } from "./errno.js";
import { inbox, type Owner, own, release } from "./events.js";
import type { Failure, Fault } from "./failure.js";
import type { Waiter } from "./polled-reader.js";
import type { Scope } from "./scope.js";
import { CLOSED, NOTHING, type Stream, WRITTEN } from "./stream.js";

/** A peer that always has more would otherwise keep its reader going, and everything else waiting, timers included. */
const MOST_READS_IN_A_ROW = 16;

export interface DialOptions extends Egress {
  /** The caller writes at once and gets whole messages back, so acknowledgements can wait for a ride. */
  readonly speaksFirst?: boolean | undefined;
}

/** A TCP connection on a descriptor that the addon owns. Two of them can be relayed without JavaScript. */
export class TcpSocket implements Stream, Owner {
  readonly handle: Handle;
  onBroken: (() => void) | undefined = undefined;
  /** Who is to blame for errors on it. */
  private readonly peer: Fault;
  private closed = false;
  private readsInARow = 0;
  private putBack: Buffer | undefined = undefined;
  private unsent: Buffer | undefined = undefined;
  private reader: Waiter<Buffer | null> | undefined = undefined;
  /** Waits for `unsent` to go, or without that for the connection to be made. */
  private writer: Waiter<TcpSocket> | undefined = undefined;

  constructor(handle: Handle, peer: Fault) {
    this.handle = handle;
    this.peer = peer;
    own(this);
  }

  /** Aborting `scope` resets the connection, whenever that happens. */
  static connect({ host, port }: Endpoint, options: DialOptions, scope: Scope): Promise<TcpSocket> {
    return new Promise((resolve, reject) => {
      if (scope.failure) return reject(scope.failure);
      const { w0, w1, w2, w3 } = host;
      const { mark, namespace, device, speaksFirst } = options;
      const source = sourceWords(options);
      const handle = addon.connect(w0, w1, w2, w3, port, mark, namespace?.fd, device, source, speaksFirst ? 1 : 0);
      if (handle < 0) return reject(new SystemFailure(-handle, "upstream"));
      const socket = new TcpSocket(handle, "upstream");
      socket.writer = { resolve, reject };
      scope.onAbort((failure) => socket.shut(true, failure));
    });
  }

  read(): Promise<Buffer | null> {
    return new Promise((resolve, reject) => {
      this.reader = { resolve, reject };
      if (++this.readsInARow % MOST_READS_IN_A_ROW === 0) setImmediate(() => this.onReady(true, false, 0));
      else this.serveReader(this.reader);
    });
  }

  interrupt(): void {
    this.reader?.resolve(NOTHING);
    this.reader = undefined;
  }

  unread(bytes: Buffer): void {
    if (bytes.length > 0) this.putBack = this.putBack ? Buffer.concat([bytes, this.putBack]) : bytes;
  }

  /** Removes and returns what was put back. */
  takeUnread(): Buffer | undefined {
    const bytes = this.putBack;
    this.putBack = undefined;
    return bytes;
  }

  write(bytes: Buffer): Promise<unknown> {
    const failure = this.send(bytes);
    if (failure) return Promise.reject(failure);
    if (!this.unsent) return WRITTEN;
    return new Promise((resolve, reject) => {
      this.writer = { resolve, reject };
    });
  }

  end(): void {
    if (!this.closed) addon.end(this.handle);
  }

  makeDurable(): void {
    addon.makeDurable(this.handle);
  }

  close(): void {
    this.shut(false, CLOSED);
  }

  reset(): void {
    this.shut(true, CLOSED);
  }

  onReady(readable: boolean, writable: boolean, errno: number): void {
    if (!readable && !writable) this.onBroken?.();
    if (writable && this.writer) this.serveWriter(this.writer, errno);
    if (readable && this.reader) this.serveReader(this.reader);
  }

  private serveReader(reader: Waiter<Buffer | null>): void {
    const putBack = this.takeUnread();
    const count = putBack || this.closed ? 0 : addon.read(this.handle);
    if (count === -EAGAIN) {
      this.readsInARow = 0;
      return;
    }
    this.reader = undefined;
    if (this.closed) reader.reject(CLOSED);
    else if (count < 0) reader.reject(new SystemFailure(-count, this.peer));
    else reader.resolve(putBack ?? (count === 0 ? null : copyOfInbox(count)));
  }

  private serveWriter(writer: Waiter<TcpSocket>, errno: number): void {
    const failure = this.unsent ? this.send(this.unsent) : errno !== 0 && new SystemFailure(errno, this.peer);
    if (this.unsent) return;
    this.writer = undefined;
    if (failure) writer.reject(failure);
    else writer.resolve(this);
  }

  /** Leaves what the kernel did not take in `unsent`. */
  private send(bytes: Buffer): Failure | undefined {
    this.unsent = undefined;
    if (this.closed) return CLOSED;
    const count = addon.write(this.handle, bytes);
    if (count < 0) return new SystemFailure(-count, this.peer);
    if (count < bytes.length) this.unsent = bytes.subarray(count);
    return undefined;
  }

  private shut(reset: boolean, failure: Failure): void {
    if (this.closed) return;
    this.closed = true;
    release(this.handle, reset);
    this.reader?.reject(failure);
    this.writer?.reject(failure);
    this.reader = this.writer = this.putBack = this.unsent = undefined;
  }
}

function copyOfInbox(count: number): Buffer {
  const bytes = Buffer.allocUnsafe(count);
  inbox.copy(bytes, 0, 0, count);
  return bytes;
}
