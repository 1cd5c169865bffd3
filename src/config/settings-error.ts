import { printable } from "../observe/log-format.js";

const KEPT_AT_EACH_END = 900;

/** The user's text in it may be of any length. The place comes first and the fix last, so the middle gives way. */
function shortened(message: string): string {
  if (message.length <= 2 * KEPT_AT_EACH_END) return message;
  return `${message.slice(0, KEPT_AT_EACH_END)}...${message.slice(-KEPT_AT_EACH_END)}`;
}

/** A mistake in the settings or on this host that the user can put right. The message gives place, cause and fix. */
export class SettingsError extends Error {
  /** Whether the mistake is on the command line. */
  readonly usage: boolean;

  constructor(message: string, { usage = false } = {}) {
    super(shortened(printable(message)));
    this.name = "SettingsError";
    this.usage = usage;
  }
}
