// An endless stream of known bytes, sent by either end and checked by the other.
import { randomBytes } from "node:crypto";
import { constants } from "node:os";
import { addon } from "../../../dist/net/addon.js";
import { inbox } from "../../../dist/net/events.js";
import { describe, dial, fail, Origin, Socket, tally } from "./socket.js";

const { EBADF } = constants.errno;
// A prime, so that no buffer's worth of lost or repeated bytes goes unseen, and small enough to stay in the cache.
const PERIOD = 131_071;
const period = randomBytes(PERIOD);
const STREAM = Buffer.concat([period, period]);

/** One write a turn. Filling whole buffers before reading any would push every byte out of the cache on its way. */
function pour(socket) {
  const rest = socket.position === 0 ? STREAM : STREAM.subarray(socket.position);
  const count = addon.write(socket.handle, rest);
  if (count === -EBADF) return;
  if (count < 0) return socket.end(-count);
  socket.position = (socket.position + count) % STREAM.length;
  if (count === rest.length) setImmediate(pour, socket);
}

function drink(socket, count) {
  if (inbox.compare(STREAM, socket.position, socket.position + count, 0, count) !== 0) fail("wrong bytes arrived");
  socket.position = (socket.position + count) % PERIOD;
  tally.done += count;
}

export class BulkOrigin extends Origin {
  position = 0;

  constructor(handle, sends) {
    super(handle);
    if (sends) pour(this);
  }

  onWritable() {
    pour(this);
  }

  onData(count) {
    drink(this, count);
  }
}

export class BulkClient extends Socket {
  position = 0;

  constructor(address, port, sends) {
    super(dial(address, port));
    this.sends = sends;
  }

  onWritable() {
    if (this.sends) pour(this);
    this.receive();
  }

  onData(count) {
    drink(this, count);
  }

  onEnd(errno) {
    fail(`a transfer ended early: ${describe(errno)}`);
  }
}
