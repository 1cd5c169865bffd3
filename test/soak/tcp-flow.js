// One TCP connection, from both ends. The client sends the flow's number, and then each end its own stream.
import { readSync } from "node:fs";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { abort, Flow } from "./flow.js";
import { LONGEST_CHUNK, payload } from "./payload.js";

const [KIB, MIB] = [1 << 10, 1 << 20];
const NUMBER_BYTES = 4;
const SMALL = { client: { size: 200 }, site: { size: 2000 } };

/** For each end: the `size` of its stream, a `pause` between chunks, where it `stalls` or `resets`, and if it `endsFirst`. */
export function planStream(random, { halfClose, onlySmall }) {
  if (onlySmall) return { client: { size: random(500) }, site: { size: random(32 * KIB) } };
  const plan = { client: { size: random(32 * KIB) }, site: { size: random(32 * KIB) } };
  const either = () => (random(2) ? plan.client : plan.site);
  const kind = random(100);
  // Both the large and the slow ones are handed to the gateway's threads.
  if (kind < 4) either().size = 2 * MIB + random(6 * MIB);
  else if (kind < 16) for (const end of [plan.client, plan.site]) end.size = random(MIB);
  else if (kind < 36) Object.assign(either(), { size: 4000 + random(16_000), pause: 200 });
  else if (kind < 40) {
    const [reader, writer] = random(4) ? [plan.client, plan.site] : [plan.site, plan.client];
    Object.assign(writer, { size: MIB + random(7 * MIB) });
    reader.stalls = { at: random(MIB), ms: 500 + random(2500) };
  }
  if (random(8) === 0) {
    const end = either();
    end.resets = { at: random(end.size) };
  }
  if (halfClose && random(2)) either().endsFirst = true;
  return plan;
}

/** libuv reports a reset that comes right behind data as an end. The socket itself still has the error. */
function wasReset(socket) {
  try {
    readSync(socket._handle.fd, Buffer.alloc(1));
    return false;
  } catch {
    return true;
  }
}

export class TcpFlow extends Flow {
  #received = { client: 0, site: 0 };
  #wasCutOnPurpose = false;
  #siteDone;
  #onSite;

  constructor(soak, way, transport, plan) {
    super(soak, "TCP", way, transport, plan === undefined);
    this.plan = plan ?? SMALL;
    this.#siteDone = new Promise((resolve) => (this.#onSite = resolve));
  }

  describe() {
    return `; received ${JSON.stringify(this.#received)}, planned ${JSON.stringify(this.plan)}`;
  }

  async carry() {
    const socket = await this.way.tcp(this.transport.port, this);
    const number = Buffer.alloc(NUMBER_BYTES);
    number.writeUInt32BE(this.id);
    socket.write(number);
    const problem = (await this.#play("client", socket)) ?? (this.#wasCutOnPurpose || (await this.#siteDone));
    if (this.#wasCutOnPurpose) return false;
    if (problem) throw new Error(problem);
    return true;
  }

  serve(socket) {
    if (this.isOpen) return this.fail("bytes", "its bytes reached the site twice");
    this.arrive(socket.remoteAddress);
    this.#onSite(this.#play("site", socket));
  }

  /** Gives what went wrong at this end, if anything. */
  async #play(end, socket) {
    // A reset is sent only once, and may be dropped on its way here.
    socket.setNoDelay(true).setKeepAlive(true, 30_000);
    const { whole, ended } = this.#receive(end, socket);
    const sent = this.#send(end, socket, whole).then(async () => {
      // The site ends once it has all, and the client once the site has ended.
      if (!this.plan[end].endsFirst) await (end === "site" ? whole : ended);
      if (!socket.destroyed) await new Promise((resolve) => socket.on("close", resolve).end(resolve));
    });
    const problem = await ended;
    if (problem) abort(socket);
    await sent;
    return problem ?? (socket.errored ? `the ${end} got ${socket.errored.code}` : undefined);
  }

  async #send(end, socket, hasReceivedAll) {
    const { size, pause, resets } = this.plan[end];
    const stream = 2 * this.id + Number(end === "site");
    if (end === "site" && this.transport.onlySmall) await hasReceivedAll;
    const last = resets?.at ?? size;
    for (let at = 0; at < last && !socket.destroyed; ) {
      const chunk = payload(stream, at, Math.min(last - at, pause ? 1000 : LONGEST_CHUNK));
      await new Promise((resolve) => socket.write(chunk, resolve));
      at += chunk.length;
      if (pause) await sleep(pause);
    }
    if (!resets || socket.destroyed) return;
    this.#wasCutOnPurpose = true;
    this.soak.ledger.count(`resets by a ${end}`);
    abort(socket);
  }

  /** `whole` resolves with the last byte, and `ended` with the stream, to what went wrong. Both do if it is cut. */
  #receive(end, socket) {
    const { ledger } = this.soak;
    const { size } = this.plan[end === "site" ? "client" : "site"];
    const stream = 2 * this.id + Number(end !== "site");
    let { stalls } = this.plan[end];
    let onWhole;
    const whole = new Promise((resolve) => (onWhole = resolve));
    if (size === 0) onWhole();
    socket.on("data", (chunk) => {
      const at = this.#received[end];
      this.#received[end] += chunk.length;
      ledger.count("bytes checked", chunk.length);
      if (at + chunk.length > size || !chunk.equals(payload(stream, at, chunk.length))) {
        this.fail("bytes", `the ${end} got wrong bytes among the ${chunk.length} from ${at} on`);
        abort(socket);
      } else if (at + chunk.length === size) onWhole();
      if (stalls && at + chunk.length >= stalls.at) {
        ledger.count(`stalls by a ${end}`);
        socket.pause();
        setTimeout(() => socket.resume(), stalls.ms);
        stalls = undefined;
      }
    });
    const ended = new Promise((resolve) => {
      const closed = () => resolve(`the ${end} got ${socket.errored?.code ?? "a reset"}`);
      const finished = async () => {
        socket.off("close", closed);
        if (this.#received[end] === size) return resolve();
        const isReset = wasReset(socket);
        // A write may have taken the error.
        await nextTurn();
        if (isReset || socket.errored) return closed();
        if (this.transport.showsCuts) this.fail("cut", `the ${end} got an ordinary end, and too few bytes`);
        else ledger.count("cuts that a server passed on as an end");
        resolve(`the ${end} got an early end`);
      };
      if (socket.destroyed) closed();
      else if (socket.readableEnded) finished();
      else socket.on("close", closed).on("end", finished).resume();
    });
    return { whole: Promise.race([whole, ended]), ended };
  }
}

/** A connection that says nothing is one that the gateway opened and then had no use for. */
export function acceptStream({ flows, ledger }, socket) {
  socket.setTimeout(120_000, () => abort(socket));
  let head = Buffer.alloc(0);
  const giveUp = () => abort(socket);
  socket.on("end", giveUp).on("data", function readNumber(chunk) {
    head = Buffer.concat([head, chunk]);
    if (head.length < NUMBER_BYTES) return;
    socket.off("end", giveUp).off("data", readNumber).pause();
    if (head.length > NUMBER_BYTES) socket.unshift(head.subarray(NUMBER_BYTES));
    const flow = flows.get(head.readUInt32BE());
    if (flow instanceof TcpFlow) return flow.serve(socket);
    ledger.fail("bytes", `the site got a stream that no client began: ${head.toString("hex", 0, 16)}`);
    abort(socket);
  });
}
