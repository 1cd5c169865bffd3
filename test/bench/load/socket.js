// The load works on the addon's bare descriptors. Node's own sockets would cost more than the proxies under test.
import { addon } from "../../../dist/net/addon.js";
import { EAGAIN, SystemFailure } from "../../../dist/net/errno.js";
import { own, release } from "../../../dist/net/events.js";

const MAPPED = 0xffff;

/** What the job under way has achieved, and the first thing that went wrong in it. */
export const tally = { done: 0, served: 0, fault: undefined };

export function fail(fault) {
  tally.fault ??= fault;
}

export const describe = (errno) => (errno === 0 ? "closed" : new SystemFailure(errno, "local").message);

function must(handle) {
  if (handle < 0) throw new Error(`the load cannot open a socket: ${describe(-handle)}`);
  return handle;
}

/** Addresses are IPv4, as one signed word. */
export const wordOf = (host) => Buffer.from(host.split(".").map(Number)).readInt32BE();

export const dial = (address, port) =>
  must(addon.connect(0, 0, MAPPED, address, port, 0, undefined, undefined, undefined, 0));

export function listen(port, accept) {
  own({
    handle: must(addon.listen(0, 0, MAPPED, 0, port, "")),
    onAccepted: accept,
    onAcceptFailed: (errno) => must(-errno),
  });
}

/** A subclass has `onData(count)`, for bytes in the inbox, and may have `onWritable()` and `onEnd(errno)`. */
export class Socket {
  open = true;

  /** Takes `handle` over from whoever had it. */
  constructor(handle) {
    this.handle = handle;
    own(this);
  }

  onReady(readable, writable, errno) {
    if (writable && errno !== 0) this.end(errno);
    else if (writable) this.onWritable();
    if (readable) this.receive();
  }

  /** Reads all there is, and asks to be told of more. */
  receive() {
    while (this.open) {
      const count = addon.read(this.handle);
      if (count === -EAGAIN) return;
      if (count > 0) this.onData(count);
      else this.end(-count);
    }
  }

  /** For messages so small that the kernel takes them whole. */
  send(message) {
    const count = addon.write(this.handle, message);
    if (count < 0) this.end(-count);
    else if (count < message.length) fail("a small message found no room");
  }

  end(errno) {
    this.close();
    this.onEnd?.(errno);
  }

  close(reset = false) {
    if (!this.open) return;
    this.open = false;
    release(this.handle, reset);
    this.onClosed?.();
  }
}

/** The far end of a connection, which the upstream plays itself. */
export class Origin extends Socket {
  constructor(handle) {
    super(handle);
    tally.served++;
  }

  onClosed() {
    tally.served--;
  }
}
