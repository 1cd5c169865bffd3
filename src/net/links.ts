// Interfaces, here or in a namespace. What can fail throws a `SystemFailure`.
import { Socket } from "node:net";
import { addon } from "./addon.js";
import { check, SystemFailure } from "./errno.js";
import type { Namespace } from "./namespace.js";
import type { Siding } from "./siding.js";

const { closeSync } = process.getBuiltinModule("node:fs");

/** What stands before each packet of a TUN interface. */
export interface Framing {
  readonly hasProtocol: 0 | 1;
  readonly offloadBytes: number;
}

const WITH_OFFLOADS: Framing = { hasProtocol: 0, offloadBytes: 10 };

const LONGEST_ANSWER = 256 << 10;
let answers: Buffer | undefined;

export function tellKernel(protocol: number, messages: Buffer, namespace?: Namespace): void {
  check(addon.tellKernel(protocol, messages, namespace?.fd));
}

/** Gives the messages that answer one netlink request. A refusal is such a message. */
export function askKernel(protocol: number, question: Buffer): Buffer {
  answers ??= Buffer.allocUnsafeSlow(LONGEST_ANSWER);
  return Buffer.from(answers.subarray(0, check(addon.askKernel(protocol, question, answers))));
}

export function describeInterface(name: string, namespace?: Namespace): { index: number; mtu: number; up: 0 | 1 } {
  const facts = addon.describeInterface(name, namespace?.fd);
  if (typeof facts === "number") throw new SystemFailure(-facts, "local");
  return facts;
}

export function hasInterface(name: string): boolean {
  return typeof addon.describeInterface(name, undefined) !== "number";
}

/** The program's end of a TUN interface. */
export class Tun {
  readonly name: string;
  readonly framing: Framing;
  private fd: number;

  private constructor(fd: number, name: string, framing: Framing) {
    this.fd = fd;
    this.name = name;
    this.framing = framing;
    if (framing.offloadBytes > 0) addon.setTunOffloads(fd, 1);
  }

  /** Creates it, unless it is there and persistent. */
  static open(name: string, framing = WITH_OFFLOADS, namespace?: Namespace): Tun {
    return new Tun(check(addon.openTun(name, framing.hasProtocol, framing.offloadBytes, namespace?.fd)), name, framing);
  }

  static adopt(fd: number): Tun {
    const facts = addon.inspectTun(fd);
    if (typeof facts === "number") throw new SystemFailure(-facts, "local");
    return new Tun(fd, facts.name, facts);
  }

  /**
   * Copies packets to and from `other`, which has the same framing, on a thread of its own. Small UDP packets from this
   * one go to `siding` instead. None of the three may be released before the function that it gives has resolved,
   * which stops that. `failed` is called if it stops by itself.
   */
  join(other: Tun, siding: Siding, failed: (failure: SystemFailure) => void): () => Promise<void> {
    const { hasProtocol, offloadBytes } = this.framing;
    const fd = check(addon.joinTuns(this.fd, other.fd, hasProtocol, offloadBytes, siding.words, siding.handle));
    const thread = new Socket({ fd });
    const stopped = new Promise<void>((resolve) => thread.on("close", () => resolve()));
    thread.on("error", () => {}).on("data", (errno) => failed(new SystemFailure(errno.readUInt8(), "local")));
    return () => {
      thread.end();
      return stopped;
    };
  }

  /** `head` and `rest` make one frame. False if it is refused. */
  write(head: Buffer | undefined, rest: Buffer): boolean {
    return addon.writeFrame(this.fd, head, rest) === 0;
  }

  /** Leaves a persistent interface fit for a program that knows no offloads. */
  release(closes = true): void {
    if (this.fd < 0) return;
    if (this.framing.offloadBytes > 0) addon.setTunOffloads(this.fd, 0);
    if (closes) closeSync(this.fd);
    this.fd = -1;
  }
}
