import { addon, type Handle } from "../addon.js";
import type { Endpoint } from "../address.js";
import { type Egress, sourceWords } from "../egress.js";
import { SystemFailure } from "../errno.js";
import { type Owner, own, release } from "../events.js";
import { holdBack, inheritedAt } from "../inherited.js";
import { Ip } from "../ip.js";
import type { Namespace } from "../namespace.js";
import { drops } from "./drops.js";
import { board, type Carrier, depart } from "./train.js";

// Keep in step with native/udp.h.
const SLOT_BYTES = 65536;
const MOST_AT_ONCE = 32;
const NOTE_WORDS = 11;

const { EAGAIN, ENOBUFS, EMSGSIZE } = process.getBuiltinModule("node:os").constants.errno;
const NOWHERE: Endpoint = { host: new Ip(0, 0, 0, 0), port: 0 };

/** Shared by all sockets, and made for the first. Only the pages that datagrams reach take memory. */
let slots: Buffer | undefined;
const notes = new Int32Array(new ArrayBuffer(4 * NOTE_WORDS * MOST_AT_ONCE));
/** The ports of outgoing sockets in this host's own namespace, each with how many sockets have it. */
const ownPorts = new Map<number, number>();

/** Must not throw. `payload` is lent. `to` is known only to a listener. Equal endpoints in a row are one object. */
export type OnPacket = (payload: Buffer, from: Endpoint, to: Endpoint) => void;

/** Where a datagram goes and perhaps which address it comes from, worked out once for a flow. */
export type Path = Int32Array;

export function pathTo({ host, port }: Endpoint, from?: Ip): Path {
  const to = [host.w0, host.w1, host.w2, host.w3, port];
  return Int32Array.from(from ? [...to, from.w0, from.w1, from.w2, from.w3, 0] : to);
}

/** Whether an outgoing socket of this process has that port. */
export function isOwnPort(port: number): boolean {
  return ownPorts.has(port);
}

/** Why a socket with these ties could not send there, if it could not. */
export function checkRoute({ host, port }: Endpoint, egress: Egress): SystemFailure | undefined {
  const { mark, namespace, device } = egress;
  const { w0, w1, w2, w3 } = host;
  const result = addon.tryUdpRoute(w0, w1, w2, w3, port, mark, namespace?.fd, device, sourceWords(egress));
  return result < 0 ? new SystemFailure(-result, "upstream") : undefined;
}

/** A datagram socket that the addon owns. The functions that make one throw a `SystemFailure`. */
export class UdpSocket implements Owner, Carrier<Path> {
  readonly handle: Handle;
  readonly port: number;
  private readonly onPacket: OnPacket;
  private isOwn = false;
  private closed = false;
  private from = NOWHERE;
  private to = NOWHERE;

  private constructor(handle: Handle, onPacket: OnPacket) {
    this.handle = handle;
    this.port = addon.localPort(handle);
    this.onPacket = onPacket;
    own(this);
  }

  /** For sending from a port of the kernel's choice. It hears from anyone. */
  static open(family: 4 | 6, egress: Egress, onPacket: OnPacket): UdpSocket {
    const handle = addon.openUdpPort(family, egress.mark, egress.namespace?.fd, egress.device, sourceWords(egress));
    if (handle < 0) throw new SystemFailure(-handle, "upstream");
    const socket = new UdpSocket(handle, onPacket);
    socket.isOwn = !egress.namespace;
    if (socket.isOwn) ownPorts.set(socket.port, (ownPorts.get(socket.port) ?? 0) + 1);
    return socket;
  }

  /** `::` takes both families, and port 0 picks a free one. A `transparent` one takes what TPROXY gives it. */
  static listen(
    { host, port }: Endpoint,
    onPacket: OnPacket,
    { transparent, namespace }: { readonly transparent?: boolean; readonly namespace?: Namespace | undefined } = {},
  ): UdpSocket {
    const { w0, w1, w2, w3 } = host;
    const inherited = namespace ? undefined : inheritedAt("udp", { host, port });
    const ties = [0, namespace?.fd, undefined, undefined] as const;
    const handle = addon.listenUdp(w0, w1, w2, w3, port, transparent ? 1 : 0, ...ties, inherited);
    if (handle < 0) throw new SystemFailure(-handle, "local");
    if (inherited !== undefined) holdBack(handle);
    return new UdpSocket(handle, onPacket);
  }

  /** Sends packets of an IP `protocol` from any address. The caller writes that protocol's header. */
  static raw(family: 4 | 6, protocol: number, namespace: Namespace | undefined): UdpSocket {
    const handle = addon.openRaw(family, protocol, 0, namespace?.fd, undefined, undefined);
    if (handle < 0) throw new SystemFailure(-handle, "local");
    return new UdpSocket(handle, () => {});
  }

  /** Sends `head` and `payload` as one datagram, or counts it as dropped. Not for a raw socket. */
  send(payload: Buffer, path: Path, head?: Buffer): void {
    board(this, path, payload, head);
  }

  sendTrain(path: Path, bytes: Buffer, size: number): boolean {
    return addon.sendDatagram(this.handle, undefined, bytes, path, size) === 0;
  }

  sendOne(path: Path, payload: Buffer, head?: Buffer): void {
    const errno = -addon.sendDatagram(this.handle, head, payload, path, 0);
    if (errno === 0) return;
    if (errno === EAGAIN || errno === ENOBUFS) drops.full++;
    else if (errno === EMSGSIZE) drops.oversize++;
    else drops.refused++;
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    depart();
    release(this.handle, false);
    if (!this.isOwn) return;
    const others = (ownPorts.get(this.port) ?? 1) - 1;
    if (others > 0) ownPorts.set(this.port, others);
    else ownPorts.delete(this.port);
  }

  /** One batch each turn, so that a flood on one socket holds up no other. */
  onReady(): void {
    slots ??= Buffer.allocUnsafeSlow(SLOT_BYTES * MOST_AT_ONCE);
    const count = addon.receiveDatagrams(this.handle, slots, notes);
    for (let i = 0; i < count && !this.closed; i++) {
      const at = i * NOTE_WORDS;
      this.from = endpointAt(at + 1, this.from);
      this.to = endpointAt(at + 6, this.to);
      this.onPacket(slots.subarray(i * SLOT_BYTES, i * SLOT_BYTES + word(at)), this.from, this.to);
    }
  }
}

function word(at: number): number {
  return notes[at] as number;
}

function endpointAt(at: number, last: Endpoint): Endpoint {
  const { w0, w1, w2, w3 } = last.host;
  const isSameHost = w3 === word(at + 3) && w2 === word(at + 2) && w1 === word(at + 1) && w0 === word(at);
  if (isSameHost && last.port === word(at + 4)) return last;
  return {
    host: isSameHost ? last.host : new Ip(word(at), word(at + 1), word(at + 2), word(at + 3)),
    port: word(at + 4),
  };
}
