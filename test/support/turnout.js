import assert from "node:assert/strict";
import { projectPath } from "./files.js";
import { formatAddress, freePort, local } from "./host.js";
import { defer } from "./owner.js";

const TURNOUT = [process.execPath, projectPath("bin/turnout.js")];
const STACK_TRACE = /(\n|\\u000a)\s+at .*:\d+:\d+/;

/** The default probe target is a public address. Mock upstreams answer this one themselves. */
const withLocalProbes = (args) =>
  args.some((arg) => /^--test-dns\b/.test(arg)) ? args : ["--test-dns", "127.0.0.1:53", ...args];

/** On a busy machine a mock can stall past the default, and the hedge would be a request that no test expects. */
export const HEDGES_HELD_BACK = ["--hedge-after", "3"];

/**
 * Starts the gateway and waits until it listens. The result is a `Program` with `host`, `port` and `address`, where a
 * client on the same host finds it. When `owner` ends, the test fails if the gateway crashed or logged a stack trace.
 *
 * Options: `on` (a lab host), `port` (null passes no `--port`), `wrapper` (a command to run it under), `command` (in
 * place of this clone's), `env`, `cwd`, and `hedges`, to have them start as early as they do for users.
 */
export async function startTurnout(owner, args, options = {}) {
  const { on = local, port = freePort(), wrapper = [], command = TURNOUT, hedges = false, ...rest } = options;
  const given = [...(port === null ? [] : ["--port", port]), ...(hedges ? [] : HEDGES_HELD_BACK)];
  const flags = [...given, ...withLocalProbes(args)].map(String);
  const turnout = on.start(owner, [...wrapper, ...command, ...flags], rest);
  await turnout.waitForLog("listening on");
  defer(owner, () => {
    const endedByTest = turnout.child.killed && (turnout.status === 0 || turnout.status === "SIGKILL");
    assert.ok(turnout.status === undefined || endedByTest, `crashed: ${turnout}`);
    assert.doesNotMatch(turnout.stderr, STACK_TRACE);
  });
  return Object.assign(turnout, { host: "127.0.0.1", port, address: formatAddress("127.0.0.1", port) });
}

/** Runs a command that ends by itself, with exactly `args`. The result has `status`, `stdout` and `stderr`. */
export function runTurnout(args, { on = local, wrapper = [], ...options } = {}) {
  return on.run([...wrapper, ...TURNOUT, ...args.map(String)], options);
}
