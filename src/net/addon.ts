import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";

/** Names a descriptor and the generation of its number, so that a stale handle reaches nothing. */
export type Handle = number;

/** The parts of an `Egress`. */
type Ties = [mark: number, namespace: number | undefined, device: string | undefined, source: Int32Array | undefined];

/** Where a result can be negative, that is an errno. Addresses are the words of an `Ip`. */
interface Addon {
  /** Called once. `onBatch` gets the number of records in `batch`; reads land in `inbox`. Both must stay alive. */
  start(onBatch: (count: number) => void, batch: Int32Array, inbox: Buffer): number;
  /** One more for the pump, after `start`. */
  addThread(): number;
  setKeepAlive(idleSeconds: number): void;
  listen(
    w0: number,
    w1: number,
    w2: number,
    w3: number,
    port: number,
    congestion: string,
    transparent: 0 | 1,
    namespace: number | undefined,
    inherited: number | undefined,
  ): Handle;
  localPort(handle: Handle): number;
  /** Lets a listener that ran out of descriptors accept again. */
  resume(listener: Handle): void;
  /** A "writable" record follows when the connection is made or has failed. */
  connect(...args: [w0: number, w1: number, w2: number, w3: number, port: number, ...Ties, speaksFirst: 0 | 1]): Handle;
  /** Heeds the mark and the source. */
  findRoute(
    ...args: [w0: number, w1: number, w2: number, w3: number, port: 0, ...Ties]
  ): { table: number; device: string } | number;
  /** A plain descriptor, which the caller owns. */
  openUdp(family: 4 | 6, ...ties: Ties): number;
  /** Each of these three gets a "ready" record for as long as datagrams wait in it. */
  openUdpPort(family: 4 | 6, ...ties: Ties): Handle;
  listenUdp(
    ...args: [
      w0: number,
      w1: number,
      w2: number,
      w3: number,
      port: number,
      transparent: 0 | 1,
      ...Ties,
      inherited: number | undefined,
    ]
  ): Handle;
  openRaw(family: 4 | 6, protocol: number, ...ties: Ties): Handle;
  tryUdpRoute(...args: [w0: number, w1: number, w2: number, w3: number, port: number, ...Ties]): number;
  /** The number of datagrams; native/udp.h gives the layout. */
  receiveDatagrams(handle: Handle, slots: Buffer, notes: Int32Array): number;
  sendDatagram(handle: Handle, head: Buffer | undefined, payload: Buffer, path: Int32Array, segment: number): number;
  /** The number of bytes in the inbox, or 0 at the end. After EAGAIN a "readable" record follows. */
  read(handle: Handle): number;
  /** The number of bytes taken. If that is not all, a "writable" record follows. */
  write(handle: Handle, bytes: Buffer): number;
  end(handle: Handle): void;
  /** Turns on keep-alive, and makes the death of this process a reset. The pump does so by itself. */
  makeDurable(handle: Handle): void;
  /** Also takes the socket, and its partner, from the pump. */
  close(handle: Handle, reset: 0 | 1): void;
  /** A "pumped" record for `client` follows, and `meter` must stay alive until then. Both sockets stay open. */
  pump(
    client: Handle,
    upstream: Handle,
    fromClient: Buffer | undefined,
    fromUpstream: Buffer | undefined,
    meter: BigUint64Array,
    halfCloseMs: number,
  ): number;
  /** Takes a pair from its thread, so that its counts stand still. It must then be closed at once. */
  recall(handle: Handle): void;
  /** The bytes from this socket that the pump has passed on; 0 once it is out of the pump. */
  pumpedFrom(handle: Handle): number;
  descriptorLimit(): number;
  tryMark(mark: number): number;
  sendUnixDatagram(path: string, bytes: Buffer): number;
  /** A stream socket, bound or else connected. The result is a plain descriptor, which the caller owns. */
  openUnix(path: string, bind: 0 | 1): number;
  /** The user at the other end, or else the process. */
  peerId(descriptor: number, ofProcess: 0 | 1): number;
  /** Gives its kind, and fills in `path`, or `words` with its address, its port and whether it takes only IPv6. */
  inherit(descriptor: number, words: Int32Array, path: Buffer): number;
  /** Says that a listener's socket is another process's too. It takes nothing until it is resumed. */
  share(listener: Handle): void;
  isAwaited(descriptor: number): 0 | 1;
  /** An exclusive `flock` that never waits. */
  lockFile(descriptor: number): number;
  /** A plain descriptor for a new network namespace. */
  createNamespace(): Promise<number> | number;
  /** The same without privileges, in a user namespace of its own. */
  createOwnedNamespace(): number;
  /** Sends netlink messages, and gives the first error. */
  tellKernel(protocol: number, messages: Buffer, namespace: number | undefined): number;
  /** Sends one netlink request, and gives the length of the answer. */
  askKernel(protocol: number, question: Buffer, answer: Buffer): number;
  describeInterface(name: string, namespace: number | undefined): { index: number; mtu: number; up: 0 | 1 } | number;
  /** native/tun.h has the contracts of these four. */
  openTun(name: string, hasProtocol: 0 | 1, offloadBytes: number, namespace: number | undefined): number;
  inspectTun(fd: number): { name: string; hasProtocol: 0 | 1; offloadBytes: number } | number;
  setTunOffloads(fd: number, on: 0 | 1): void;
  joinTuns(
    one: number,
    other: number,
    hasProtocol: 0 | 1,
    offloadBytes: number,
    siding: Int32Array,
    bell: Handle,
  ): number;
  writeFrame(fd: number, head: Buffer | undefined, rest: Buffer): number;
  /** Once another thread has rung it, it gets "ready" records until it is hushed. */
  openBell(): Handle;
  hushBell(handle: Handle): void;
  /** native/command.h has the contracts of these three. Each string in a list ends with a zero. */
  startCommand(...args: [namespace: number, words: Buffer, environment: Buffer, hidden: Buffer, files: Buffer]): {
    pid: number;
    step: number;
  };
  reapCommand(): number | undefined;
  dieBy(signal: number): void;
  /** A plain descriptor for reading. */
  openInNamespace(namespace: number, path: string): number;
}

function load(): Addon {
  try {
    return createRequire(import.meta.url)("../../build/turnout.node");
  } catch (error) {
    const script = fileURLToPath(new URL("../../scripts/build-native.js", import.meta.url));
    const [cause] = String(error).split("\n");
    process.stderr.write(`turnout: the native addon cannot be loaded (${cause}). Build it with: node ${script}\n`);
    process.exit(1);
  }
}

export const addon: Addon = load();
