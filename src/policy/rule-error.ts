/** The message says what is expected. `found` is the user's text, not yet safe to print. */
export class RuleError extends Error {
  readonly found: string | undefined;

  constructor(message: string, found?: string) {
    super(message);
    this.found = found;
  }
}
