import type { Socket } from "node:net";
import { addon } from "./addon.js";
import { check, EAGAIN } from "./errno.js";

export function descriptorLimit(): number {
  return addon.descriptorLimit();
}

/** Applies to listeners opened from now on, and to the connections they lead to. 0 turns keep-alive off. */
export function setKeepAlive(idleMs: number): void {
  const longestSeconds = 32767;
  addon.setKeepAlive(Math.min(Math.ceil(idleMs / 1000), longestSeconds));
}

/** Throws unless this process may set SO_MARK. */
export function checkMark(mark: number): void {
  check(addon.tryMark(mark));
}

/** A path that starts with `@` is in the abstract namespace. Never waits; throws on failure. */
export function sendUnixDatagram(path: string, bytes: Buffer): void {
  check(addon.sendUnixDatagram(path, bytes));
}

// Node 20 pads an abstract name with zeros, and so would miss curl and later versions of itself. These two do not.

/** A descriptor for `net.Server` to listen on. */
export function bindUnix(path: string): number {
  return check(addon.openUnix(path, 1));
}

/** A descriptor for `net.Socket`. Never waits. */
export function connectUnix(path: string): number {
  return check(addon.openUnix(path, 0));
}

/** The effective user ID at the other end of a Unix socket, as the kernel vouches for it. */
export function peerUser(socket: Socket): number {
  return check(addon.peerId(descriptorOf(socket), 0));
}

/** Likewise its process ID, which is 0 for a process that cannot be seen from here. */
export function peerProcess(socket: Socket): number {
  return check(addon.peerId(descriptorOf(socket), 1));
}

/** Node has no public way to it. */
function descriptorOf(socket: Socket): number {
  return (socket as Socket & { _handle?: { fd?: number } })._handle?.fd ?? -1;
}

/** False if another holds the lock. It lasts until the file is closed or the process dies, and needs no cleaning up. */
export function tryLock(descriptor: number): boolean {
  // A file system without locks is used all the same.
  return addon.lockFile(descriptor) !== -EAGAIN;
}
