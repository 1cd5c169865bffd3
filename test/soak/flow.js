// What TCP and UDP flows share: a name, what they hold open, and the judgement of a loss.
import { inTime } from "../support/index.js";

/** Longer than any wait that the gateway is set to. */
const LONGEST_LIFE_MS = 100_000;
let lastId = 0;

export class Flow {
  id = ++lastId;
  /** Whether the site has heard from it. */
  isOpen = false;
  #held = [];
  #isOver = false;

  /** With `isTrial` it asks whether the transport works again, and may be lost. */
  constructor(soak, network, way, transport, isTrial) {
    Object.assign(this, { soak, network, way, transport, isTrial });
    const outages = transport.servers.map((server) => server.outages.watch());
    this.upstreamFailed = () => outages.some((happened) => happened());
    this.ranShort = soak.shortages.watch();
    this.began = performance.now();
  }

  hold(socket) {
    this.#held.push(socket);
    if (this.#isOver) this.#release();
    return socket;
  }

  /** The site has heard from it, by way of `address`. */
  arrive(address) {
    this.isOpen = true;
    // A socket that has been reset has no peer.
    if (address === undefined) return;
    const { client, gateway } = this.soak.lab;
    const from = (host) => [host.ip4, host.ip6].includes(address.replace("::ffff:", ""));
    if (from(client) || from(gateway.wan) !== (this.transport.name === "direct")) {
      this.fail("idle", `it went around its upstream, and came from ${address}`);
    }
  }

  fail(verdict, what) {
    const age = Math.round(performance.now() - this.began);
    const which = `${this.network} flow ${this.id}, in by ${this.way.name} and out by ${this.transport.name}`;
    this.soak.ledger.fail(verdict, `${which}, after ${age} ms: ${what}${this.describe()}`);
  }

  /** Gives whether `carry` got all through. It rejects for a flow that is lost, and gives false for one cut on purpose. */
  async run() {
    const { flows, ledger } = this.soak;
    flows.set(this.id, this);
    try {
      const outcome = await inTime(
        this.carry().catch((error) => error),
        "it to end",
        LONGEST_LIFE_MS,
      );
      if (outcome instanceof Error) this.#lose(outcome);
      if (outcome !== true) return false;
      if (!this.isTrial) {
        for (const what of [`out by ${this.transport.name}`, `in by ${this.way.name}`])
          ledger.count(`${this.network} ${what}`);
      }
      return true;
    } catch {
      // No fault excuses this: a client must be told.
      this.fail("lost", "it hangs");
      return false;
    } finally {
      this.#isOver = true;
      this.#release();
      // What it sent may still be on its way to the site.
      setTimeout(() => flows.delete(this.id), 2 * LONGEST_LIFE_MS).unref();
    }
  }

  get isOver() {
    return this.#isOver;
  }

  #lose(error) {
    if (this.isTrial) return;
    if (this.upstreamFailed())
      this.soak.ledger.count(this.isOpen ? "flows cut with their upstream" : "flows refused without their upstream");
    else if (!this.isOpen && this.ranShort()) this.soak.ledger.count("flows refused for lack of descriptors");
    else this.fail("lost", error.message);
  }

  #release() {
    for (const socket of this.#held.splice(0)) {
      if (socket.destroy) abort(socket);
      else socket.close();
    }
  }
}

/** Resets a TCP socket. A plain close would pass for the end of its stream. */
export function abort(socket) {
  if (socket.destroyed) return;
  // Node cannot reset a socket while it connects, or while an end is on its way.
  if (socket.connecting || (socket.writableEnded && socket.writableLength === 0)) socket.destroy();
  else socket.resetAndDestroy();
}
