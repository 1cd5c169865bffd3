// Small messages and their echoes. Each message is stamped, so that an answer can only be its own.
import { inbox } from "../../../dist/net/events.js";
import { describe, dial, fail, Origin, Socket, tally } from "./socket.js";

// Within the random field of a TLS hello.
const SERIAL_AT = 11;
const ADDRESS_AT = 15;
const PORT_AT = 19;
const STAMP_END = 21;

const inboxStarts = [];
let serial = 0;

export class Echo extends Origin {
  checked = false;

  constructor(handle, address, port) {
    super(handle);
    this.address = address;
    this.port = port;
  }

  onData(count) {
    if (!this.checked && count >= STAMP_END) {
      const right = inbox.readInt32BE(ADDRESS_AT) === this.address && inbox.readUInt16BE(PORT_AT) === this.port;
      if (!right) fail("a connection reached the wrong destination");
    }
    this.checked = true;
    inboxStarts[count] ??= inbox.subarray(0, count);
    this.send(inboxStarts[count]);
  }
}

/** Connects, sends `message`, which is its own to change, and calls `answered(caller)` for each whole, true echo. */
export class Caller extends Socket {
  heard = 0;
  askedAt = 0;

  constructor(address, port, message, answered) {
    super(dial(address, port));
    this.message = message;
    this.answered = answered;
    message.writeInt32BE(address, ADDRESS_AT);
    message.writeUInt16BE(port, PORT_AT);
  }

  onWritable() {
    this.ask();
    this.receive();
  }

  ask() {
    serial = (serial + 1) & 0x3fffffff;
    this.message.writeInt32BE(serial, SERIAL_AT);
    this.heard = 0;
    this.send(this.message);
  }

  onData(count) {
    const from = this.heard;
    this.heard += count;
    if (this.heard > this.message.length || inbox.compare(this.message, from, this.heard, 0, count) !== 0) {
      fail("an answer was not the message sent");
    } else if (this.heard === this.message.length) {
      tally.done++;
      this.answered(this);
    }
  }

  onEnd(errno) {
    fail(`a connection ended early: ${describe(errno)}`);
  }
}
