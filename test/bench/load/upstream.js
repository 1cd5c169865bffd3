// A SOCKS5, SOCKS4 and HTTP proxy that connects nowhere: once it has said "connected" it plays the destination.
import { inbox } from "../../../dist/net/events.js";
import { site } from "../sites.js";
import { startRelay } from "./datagrams.js";
import { fail, listen, Socket, wordOf } from "./socket.js";

const PROBE_PORT = 53;
const IPV4_REQUEST = 0x05010001;
const NAME_REQUEST = 0x05010003;
const ADDRESSES = new Map(Array.from({ length: 512 }, (_, index) => [site(index).name, site(index).word]));
const UDP_ASSOCIATE = 0x0503;
/** The lab's client host. */
const LOAD_ADDRESS = [192, 0, 2, 2];
const NO_PASSWORD = Buffer.from([5, 0]);
const CONNECTED = Buffer.from([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]);
const SOCKS4_CONNECT = 0x0401;
const GRANTED = Buffer.from([0, 90, 0, 0, 0, 0, 0, 0]);
const ESTABLISHED = Buffer.from("HTTP/1.1 200 OK\r\n\r\n");

let relayPort;

/** `serve(handle, address, port)` returns the `Origin` that takes a connection over. */
export function startUpstream(port, serve) {
  listen(port, (handle) => new Handshake(handle, serve).receive());
}

class Handshake extends Socket {
  greeted = false;

  constructor(handle, serve) {
    super(handle);
    this.serve = serve;
  }

  onData(count) {
    if (!this.greeted && inbox[0] === 5 && count === 2 + inbox[1]) {
      this.greeted = true;
      this.send(NO_PASSWORD);
    } else if (this.greeted && count === 10 && inbox.readInt32BE(0) === IPV4_REQUEST) {
      this.handOver(inbox.readInt32BE(4), inbox.readUInt16BE(8), CONNECTED);
    } else if (this.greeted && count === 7 + inbox[4] && inbox.readInt32BE(0) === NAME_REQUEST) {
      this.handOver(ADDRESSES.get(inbox.latin1Slice(5, count - 2)), inbox.readUInt16BE(count - 2), CONNECTED);
    } else if (this.greeted && inbox.readUInt16BE(0) === UDP_ASSOCIATE) {
      relayPort ??= startRelay();
      this.send(Buffer.from([5, 0, 0, 1, ...LOAD_ADDRESS, relayPort >> 8, relayPort]));
    } else if (inbox.readUInt16BE(0) === SOCKS4_CONNECT) {
      this.handOver(inbox.readInt32BE(4), inbox.readUInt16BE(2), GRANTED);
    } else if (inbox.toString("latin1", 0, 8) === "CONNECT ") {
      const [, host, port] = /^CONNECT (\S+):(\d+)/.exec(inbox.toString("latin1", 0, count));
      this.handOver(wordOf(host), Number(port), ESTABLISHED);
    } else {
      fail(`the upstream got ${inbox.toString("hex", 0, Math.min(count, 16))} in place of a request`);
      this.close();
    }
  }

  handOver(address, port, reply) {
    this.send(reply);
    if (!this.open) return;
    this.open = false;
    const next = port === PROBE_PORT ? new NameServer(this.handle) : this.serve(this.handle, address, port);
    next.receive();
  }
}

/** Answers a DNS query with no records. */
class NameServer extends Socket {
  onData(count) {
    inbox[4] |= 0x80;
    this.send(inbox.subarray(0, count));
  }
}
