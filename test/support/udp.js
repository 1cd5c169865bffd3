// UDP clients and servers on any host of the lab.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { formatAddress, local } from "./host.js";
import { defer } from "./owner.js";
import { eventually, inTime } from "./wait.js";

/** A UDP socket that keeps what arrives, as `{ payload, text, host, port }`. */
class Mailbox {
  #waiting = [];
  #wake = () => {};

  constructor(socket) {
    this.socket = socket;
    this.port = socket.address().port;
    /** The errors that ICMP has brought, once `connect` has been called. */
    this.errors = [];
    socket.setRecvBufferSize(1 << 22);
    socket.on("error", ({ code }) => this.errors.push(code));
    socket.on("message", (payload, { address, port }) => {
      this.#waiting.push({ payload, text: payload.toString(), host: address, port });
      this.#wake();
    });
  }

  get waiting() {
    return this.#waiting.length;
  }

  /** From then on `send` and `ask` take no `to`. */
  connect({ host, port }) {
    // Node forgets the family of a socket that another process has handed over, though only for this call.
    const state = Object.getOwnPropertySymbols(this.socket).find(({ description }) => description === "state symbol");
    if (host.includes(":")) this.socket[state].handle.connect = this.socket[state].handle.connect6;
    return new Promise((resolve, reject) =>
      this.socket.connect(port, host, (error) => (error ? reject(error) : resolve())),
    );
  }

  send(payload, to) {
    this.socket.send(payload, ...(to ? [to.port, to.host] : []));
  }

  async next() {
    while (this.#waiting.length === 0) await inTime(new Promise((wake) => (this.#wake = wake)), "a datagram");
    return this.#waiting.shift();
  }

  ask(payload, to) {
    this.send(payload, to);
    return this.next();
  }

  /** Repeats `payload` until there is an answer. Later answers to the repeats may follow. */
  async insist(payload, to) {
    await eventually(() => this.waiting > 0 || void this.send(payload, to));
    return this.next();
  }
}

/** Bound to `host`, which also gives the family. */
export async function openUdp(owner, { on = local, host = on.ip4, port = 0 } = {}) {
  const socket = await on.openDatagrams({ type: host.includes(":") ? "udp6" : "udp4", address: host, port });
  defer(owner, () => socket.close());
  return new Mailbox(socket);
}

/** Echoes, or sends what `answer(payload, sender)` gives. `senders` has the `HOST:PORT` of each datagram so far. */
export async function startUdpEcho(owner, { on = local, host = on.ip4, port = 0, answer = (payload) => payload } = {}) {
  const socket = await on.openDatagrams({ type: host.includes(":") ? "udp6" : "udp4", address: host, port });
  defer(owner, () => socket.close());
  const senders = [];
  socket.setRecvBufferSize(1 << 22);
  socket.on("message", (payload, sender) => {
    senders.push(formatAddress(sender.address, sender.port));
    const reply = answer(payload, sender);
    if (reply !== undefined) socket.send(reply, sender.port, sender.address, () => {});
  });
  const bound = socket.address().port;
  return { host, port: bound, address: formatAddress(host, bound), senders, socket };
}

/** Each size must come back whole, and from where it went. */
export async function assertUdpEchoes(client, to, sizes = [1, 512, 1200]) {
  for (const size of sizes) {
    const payload = randomBytes(size);
    const reply = await client.ask(payload, to);
    assert.ok(reply.payload.equals(payload), `${size} bytes came back as ${reply.payload.length} others`);
    if (to) assert.deepEqual([reply.host, reply.port], [to.host, to.port]);
  }
}

/** `program` is frozen while the burst is sent, so that it finds all of it at once. Each must come back whole. */
export async function assertBurstEchoes(program, client, to) {
  const payloads = [...Array(9).fill(1200), 7, 0, 300, 300, 301, ...Array(70).fill(20)].map((size) =>
    randomBytes(size),
  );
  await program.freeze();
  for (const payload of payloads) await new Promise((sent) => client.socket.send(payload, to.port, to.host, sent));
  program.thaw();
  const answers = [];
  while (answers.length < payloads.length) answers.push((await client.next()).payload);
  assert.deepEqual(answers.sort(Buffer.compare), payloads.sort(Buffer.compare));
}
