// One UDP flow: numbered datagrams, each repeated until its answer comes.
import { setTimeout as sleep } from "node:timers/promises";
import { PATIENCE_MS } from "../support/index.js";
import { Flow } from "./flow.js";
import { payload } from "./payload.js";

const HEAD_BYTES = 5;
const REPEAT_MS = 300;
/** No hop forgets a flow that was idle for less. */
const REMEMBERED_MS = 3000;

/** The size of each datagram. */
export const planDatagrams = (random) => Array.from({ length: 2 + random(20) }, () => random(1400));

export class UdpFlow extends Flow {
  /** By datagram, the address and port that the site first had it from. */
  #sources = [];
  #answered = new Set();
  #wake = () => {};

  constructor(soak, way, transport, sizes) {
    super(soak, "UDP", way, transport, sizes === undefined);
    this.sizes = sizes ?? [100];
  }

  describe() {
    return `; ${this.#answered.size} of ${this.sizes.length} were answered`;
  }

  async carry() {
    const send = await this.way.udp(this.transport.port, this, (bytes) => {
      if (!this.#check("client", bytes)) return;
      this.#answered.add(bytes[4]);
      this.#wake();
    });
    let previous;
    for (const index of this.sizes.keys()) {
      const began = performance.now();
      await this.#insist(send, index, began);
      const [before, now] = [this.#sources[index - 1], this.#sources[index]];
      // Short of descriptors, the gateway lets UDP flows give way.
      if (index > 0 && before !== now && performance.now() - previous < REMEMBERED_MS && !this.ranShort()) {
        throw new Error(`it began anew: the site had it from ${before}, and then from ${now}`);
      }
      previous = began;
      await sleep(100);
    }
    return true;
  }

  answer(bytes, { address, port }) {
    if (!this.#check("site", bytes)) return undefined;
    if (!this.isOpen) this.arrive(address);
    this.#sources[bytes[4]] ??= `${address} ${port}`;
    return this.#datagram("client", bytes[4]);
  }

  async #insist(send, index, began) {
    while (!this.#answered.has(index)) {
      const mayBeLost = this.isTrial || this.upstreamFailed();
      if (performance.now() - began > (mayBeLost ? REMEMBERED_MS : PATIENCE_MS)) throw new Error("no answer came");
      send(this.#datagram("site", index));
      await Promise.race([sleep(REPEAT_MS), new Promise((resolve) => (this.#wake = resolve))]);
    }
  }

  #datagram(to, index) {
    const head = Buffer.from([0, 0, 0, 0, index]);
    head.writeUInt32BE(this.id);
    return Buffer.concat([head, payload(2 * this.id + Number(to === "client"), 1400 * index, this.sizes[index] ?? 0)]);
  }

  #check(end, bytes) {
    this.soak.ledger.count("bytes checked", bytes.length);
    // The kernel may give a client the port of a flow that is over, and with it that flow's late answers.
    const owner = bytes.length >= HEAD_BYTES && this.soak.flows.get(bytes.readUInt32BE());
    const meant = owner instanceof UdpFlow && owner.isOver ? owner : this;
    if (!bytes.equals(meant.#datagram(end, bytes[4]))) {
      this.fail("bytes", `the ${end} got a wrong datagram of ${bytes.length} bytes`);
      return false;
    }
    return meant === this;
  }
}

export function answerDatagram({ flows, ledger }, bytes, sender) {
  const flow = bytes.length >= HEAD_BYTES && flows.get(bytes.readUInt32BE());
  if (flow instanceof UdpFlow) return flow.answer(bytes, sender);
  ledger.fail("bytes", `the site got a datagram that no client sent: ${bytes.toString("hex", 0, 16)}`);
}
