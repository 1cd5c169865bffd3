// Tells one engine which peers may call it.
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { parseDestination } from "../../net/address.js";
import { Ip } from "../../net/ip.js";
import type { Engine } from "../../system/wireguard-engine.js";
import type { Device, Peer } from "../../upstream/wireguard/file.js";
import { interfaceText, parseDump, peerText } from "../../upstream/wireguard/wg-text.js";

/** To `wg`, leaving the line out means keeping the old key. */
const NO_KEY = Buffer.alloc(32).toString("base64");
const BIND_POLL_MS = 20;
const MOST_BIND_POLLS = 500;

/** Addresses with ports, by public key. */
type Whereabouts = ReadonlyMap<string, string>;

export class Callers {
  private readonly engine: Engine;
  private readonly wanted: () => Device;
  private readonly known: Whereabouts;
  private syncing: Promise<unknown> = Promise.resolve();

  /** `known` is where they called the engine before this one from. */
  constructor(engine: Engine, wanted: () => Device, known: Whereabouts) {
    this.engine = engine;
    this.wanted = wanted;
    this.known = known;
  }

  async introduce(): Promise<void> {
    await this.sync();
    const { listenPort } = this.wanted();
    // wireguard-go binds once it has noticed that its interface is up, and keeps a failure to itself.
    for (let polls = 0; polls < MOST_BIND_POLLS && !isBound(listenPort); polls++) await sleep(BIND_POLL_MS);
    if (!isBound(listenPort) || parseDump(await this.engine.dump()).port !== listenPort) {
      throw new Error(`it could not bind UDP port ${listenPort}; "ss -lunp" shows what has that`);
    }
    // Turning keep-alive on sends a handshake. Left alone, a peer takes 15 seconds to find that its session is gone.
    if (this.known.size === 0) return;
    await this.sync((peer) => this.greeting(peer));
    await this.sync();
  }

  /** Peers that stay keep their sessions. Calls take turns, and each goes by the settings of that moment. */
  sync(textOf = (peer: Peer) => peerText(peer, undefined)): Promise<unknown> {
    const next = this.syncing.then(() => {
      const device = this.wanted();
      const peers = device.peers.map((peer) => textOf({ ...peer, presharedKey: peer.presharedKey ?? NO_KEY }));
      return this.engine.configure("syncconf", interfaceText(device, device.listenPort) + peers.join(""));
    });
    this.syncing = next.catch(() => {});
    return next;
  }

  /** For its successor. An engine that lived only a moment has seen nobody itself. */
  whereabouts(): Whereabouts {
    const listed = new Set(this.wanted().peers.map(({ publicKey }) => publicKey));
    return new Map([...this.known, ...this.engine.callers()].filter(([key]) => listed.has(key)));
  }

  private greeting(peer: Peer): string {
    const endpoint = parseDestination(this.known.get(peer.publicKey) ?? "");
    if (!(endpoint?.host instanceof Ip)) return peerText(peer, undefined);
    return peerText({ ...peer, endpoint, keepAliveSeconds: 25 }, endpoint.host);
  }
}

function isBound(port: number): boolean {
  const local = new RegExp(`^ *\\d+: 0{8}:${port.toString(16).padStart(4, "0")} `, "im");
  return local.test(readFileSync("/proc/self/net/udp", "latin1"));
}
