import { addon } from "./addon.js";
import { SystemFailure } from "./errno.js";

function check(result: number): void {
  if (result < 0) throw new SystemFailure(-result, "local");
}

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
