// Tells an engine about its peers, and starts afresh with one that has gone quiet. Left to itself, WireGuard takes 15
// seconds to notice that a peer has restarted, and never looks its name up again.
import { formatDestination } from "../../net/address.js";
import { messageOf } from "../../net/failure.js";
import type { Ip } from "../../net/ip.js";
import type { Namespace } from "../../net/namespace.js";
import { log } from "../../observe/log.js";
import type { Engine } from "../../system/wireguard-engine.js";
import type { Names } from "../upstream.js";
import { type Activity, activity } from "./counters.js";
import type { Device, Peer } from "./file.js";
import { interfaceText, type PeerState, parseDump, peerText } from "./wg-text.js";

const CHECK_MS = 500;
const LONGEST_SILENCE_MS = 2000;
/** As long as WireGuard itself gives a handshake. */
const HANDSHAKE_MS = 5000;
const LONGEST_LOOKUP_WAIT_MS = 2000;

/** Counts that grow when a peer is heard from, and when it is asked something. */
type Tally = Pick<PeerState, "heard" | "asked">;

interface Contact {
  readonly peer: Peer;
  address: Ip | undefined;
  tally: Tally;
  /** When it was first found to have been asked, and not heard since. */
  silentSince: number | undefined;
  greetedAt: number;
}

export class Peers {
  private readonly path: string;
  private readonly device: Device;
  private readonly engine: Engine;
  private readonly namespace: Namespace;
  private readonly names: Names;
  private readonly contacts: readonly Contact[];
  private last: Activity | undefined = undefined;
  private timer: NodeJS.Timeout | undefined = undefined;
  private closed = false;

  constructor({ path, device }: { path: string; device: Device }, engine: Engine, namespace: Namespace, names: Names) {
    this.path = path;
    this.device = device;
    this.engine = engine;
    this.namespace = namespace;
    this.names = names;
    const tally = { heard: 0, asked: 0 };
    this.contacts = device.peers.map((peer) => ({
      peer,
      address: undefined,
      tally,
      silentSince: undefined,
      greetedAt: 0,
    }));
  }

  /** A name that does not resolve yet holds up no other peer, and is asked for again when its peer is wanted. */
  async introduce(): Promise<void> {
    const { listenPort } = this.device;
    await Promise.all(this.contacts.map((contact) => this.locate(contact, false)));
    await this.engine.configure("addconf", interfaceText(this.device, listenPort)).catch((error: unknown) => {
      if (!/in use/.test(messageOf(error))) throw error;
      throw new Error(`UDP port ${listenPort} is taken; remove ListenPort, or give each tunnel its own`);
    });
    await this.greet(this.contacts);
    this.checkSoon();
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.timer);
  }

  private checkSoon(): void {
    if (this.closed) return;
    const report = (error: unknown): void => log.debug(`WireGuard ${this.path}: ${messageOf(error)}`);
    this.timer = setTimeout(
      () =>
        this.check()
          .catch(report)
          .then(() => this.checkSoon()),
      CHECK_MS,
    ).unref();
  }

  private async check(): Promise<void> {
    const tallies = await this.count();
    const now = performance.now();
    const quiet = this.contacts.filter((contact) => {
      const tally = tallies?.get(contact.peer.publicKey);
      // A peer with no Endpoint is at wherever it last called from, which only the engine knows.
      if (!tally || !contact.peer.endpoint) return false;
      if (tally.heard !== contact.tally.heard) contact.silentSince = undefined;
      else if (tally.asked > contact.tally.asked || !contact.address) contact.silentSince ??= now;
      contact.tally = tally;
      return isQuiet(contact);
    });
    if (quiet.length > 0) await this.startAfresh(quiet);
  }

  /** Only `wg` can tell peers apart, and running it costs milliseconds, so that waits for a sign of trouble. */
  private async count(): Promise<ReadonlyMap<string, Tally> | undefined> {
    const [before, now] = [this.last, activity(this.namespace, this.engine.device)];
    this.last = now;
    const [only, other] = this.contacts;
    if (!now || !only) return undefined;
    if (!other) return new Map([[only.peer.publicKey, { heard: now.heard, asked: now.resent + now.begun }]]);
    const isUnanswered =
      before && (now.resent > before.resent || (now.begun > before.begun && now.heard === before.heard));
    return isUnanswered || this.contacts.some(isQuiet) ? parseDump(await this.engine.dump()).peers : undefined;
  }

  private async startAfresh(quiet: readonly Contact[]): Promise<void> {
    const { port, peers } = parseDump(await this.engine.dump());
    await Promise.all(
      quiet.map((contact) => {
        log.debug(`${this.describe(contact)}: it is quiet, so a new handshake starts`);
        const neverMet = !peers.get(contact.peer.publicKey)?.hasShakenHands;
        if (neverMet && contact.address) this.warn(contact, "no handshake; check the keys, and that UDP gets through");
        return this.locate(contact, neverMet);
      }),
    );
    if (this.closed) return;
    // Leaving a peer out is the only way to end its session. A new port also escapes a NAT entry that has gone stale.
    const others = this.contacts.filter((contact) => !quiet.includes(contact));
    const header = interfaceText(this.device, others.length > 0 ? port : this.device.listenPort);
    await this.engine.configure("syncconf", header + others.map(({ peer }) => peerText(peer, undefined)).join(""));
    await this.greet(quiet);
  }

  /** Turning keep-alive on sends a handshake at once, which also tells the peer where flows under way have moved. */
  private async greet(contacts: readonly Contact[]): Promise<void> {
    const eager = contacts.map(({ peer, address }) => peerText({ ...peer, keepAliveSeconds: 25 }, address));
    await this.engine.configure("addconf", eager.join(""));
    await this.engine.configure("addconf", contacts.map(({ peer }) => peerText(peer, undefined)).join(""));
    for (const contact of contacts) {
      contact.greetedAt = performance.now();
      contact.silentSince = undefined;
    }
  }

  /** Keeps the address that it has while the name still has that, unless it is time to `moveOn` to the next. */
  private async locate(contact: Contact, moveOn: boolean): Promise<void> {
    const { peer, address: old } = contact;
    const host = peer.endpoint?.host;
    if (typeof host !== "string") {
      contact.address = host;
      return;
    }
    this.names.doubt(host);
    const late = new Promise<[]>((resolve) => setTimeout(resolve, LONGEST_LOOKUP_WAIT_MS, []).unref());
    const found = await Promise.race([this.names.resolve(host), late]).catch((error: unknown) => {
      this.warn(contact, messageOf(error));
      return [];
    });
    const index = found.findIndex((ip) => old?.equals(ip));
    contact.address = found[index < 0 ? 0 : (index + Number(moveOn)) % found.length] ?? old;
    if (old && !contact.address?.equals(old)) log.info(`WireGuard ${this.path}: ${host} is now ${contact.address}`);
  }

  private warn(contact: Contact, problem: string): void {
    log.limited("warn", this.describe(contact), `${this.describe(contact)}: ${problem}`);
  }

  private describe({ peer: { endpoint } }: Contact): string {
    return `WireGuard ${this.path}: ${endpoint ? formatDestination(endpoint) : "a peer"}`;
  }
}

function isQuiet({ silentSince = Infinity, greetedAt }: Contact): boolean {
  const now = performance.now();
  return now - silentSince >= LONGEST_SILENCE_MS && now - greetedAt >= HANDSHAKE_MS;
}
