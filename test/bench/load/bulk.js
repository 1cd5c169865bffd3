// An endless stream of known bytes, sent by either end and checked by the other.
import { randomBytes } from "node:crypto";
import { constants } from "node:os";
import { addon } from "../../../dist/net/addon.js";
import { inbox } from "../../../dist/net/events.js";
import { socksRequest } from "../../support/socks.js";
import { describe, dial, fail, Origin, Socket, tally, wordOf } from "./socket.js";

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

function drink(socket, count, from = 0) {
  if (inbox.compare(STREAM, socket.position, socket.position + count, from, from + count) !== 0)
    fail("wrong bytes arrived");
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

/** A download in the background of other work. */
export class UncountedClient extends BulkClient {
  received = 0;

  onData(count) {
    super.onData(count);
    tally.done -= count;
    this.received += count;
  }
}

/** A download that starts at the client's word, for a proxy that loses what comes right behind its upstream's reply. */
export class AskedOrigin extends BulkOrigin {
  onData() {
    pour(this);
  }
}

export class AskerClient extends BulkClient {
  onWritable() {
    this.send(period.subarray(0, 1));
    this.receive();
  }
}

/** Each step of a handshake: what to say, and the length of the answer that starts the inbox. */
const HANDSHAKES = {
  socks5: (to) => [
    [Buffer.from([5, 1, 0]), () => 2],
    [socksRequest(to), () => 10],
  ],
  http: ({ host, port }) => [
    [
      Buffer.from(`CONNECT ${host}:${port} HTTP/1.1\r\nHost: ${host}:${port}\r\n\r\n`),
      () => inbox.indexOf("\r\n\r\n") + 4,
    ],
  ],
};

/** A client that `speaks` "socks5" or "http" to `proxy`, or with "nothing" goes straight to `destination`. */
export function bulkClientFor({ speaks, proxy, destination }, sends) {
  if (speaks === "nothing") return new BulkClient(wordOf(destination.host), destination.port, sends);
  return new AskingClient(proxy, HANDSHAKES[speaks](destination), sends);
}

class AskingClient extends BulkClient {
  constructor({ host, port }, steps, sends) {
    super(wordOf(host), port, sends);
    this.steps = steps;
  }

  onWritable() {
    if (this.steps.length === 0) return super.onWritable();
    this.send(this.steps[0][0]);
    this.receive();
  }

  onData(count) {
    if (this.steps.length === 0) return super.onData(count);
    const used = this.steps.shift()[1]();
    if (this.steps.length > 0) this.send(this.steps[0][0]);
    else if (this.sends) pour(this);
    else drink(this, count - used, used);
  }
}
