import assert from "node:assert/strict";
import { parseArguments } from "../../dist/cli/arguments.js";
import { loadConfig } from "../../dist/config/config.js";
import { SettingsError } from "../../dist/config/settings-error.js";

/** The `Config` that a command line gives. */
export const configOf = async (args, environment = {}) => loadConfig(parseArguments(args).flags, environment);

/** The message of the `SettingsError` that `work` throws or rejects with. */
export async function refusal(work) {
  try {
    await work();
  } catch (error) {
    if (error instanceof SettingsError) return error.message;
    throw error;
  }
  assert.fail("it was accepted");
}

/** Passes if `work` succeeds, or fails as a mistake in a file should: on one line that starts with its place. */
export async function assertAcceptedOrPlaced(work) {
  try {
    await work();
  } catch (error) {
    if (!(error instanceof SettingsError)) throw error;
    assert.match(error.message, /^file:\d+: [^\n]+$/);
  }
}
