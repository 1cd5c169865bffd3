import { closeSync } from "node:fs";
import { SystemFailure } from "../../net/errno.js";
import { bindUnix } from "../../net/host.js";

/** Abstract, so it is private to a network namespace, as the rules are, and gone with its process. */
export const LOCK_NAME = "@turnout/setup";

/** The right to change the rules. Gives the function that returns it, or undefined if another process has it. */
export function lockRules(): (() => void) | undefined {
  try {
    const fd = bindUnix(LOCK_NAME);
    return () => closeSync(fd);
  } catch (error) {
    if (error instanceof SystemFailure && error.code === "EADDRINUSE") return undefined;
    throw error;
  }
}
