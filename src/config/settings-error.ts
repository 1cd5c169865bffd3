/** A mistake in the settings or on this host that the user can put right. The message gives place, cause and fix. */
export class SettingsError extends Error {
  /** Whether the mistake is on the command line. */
  readonly usage: boolean;

  constructor(message: string, { usage = false } = {}) {
    super(message);
    this.name = "SettingsError";
    this.usage = usage;
  }
}
