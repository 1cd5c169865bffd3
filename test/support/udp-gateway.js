import assert from "node:assert/strict";
import { tempDir } from "./files.js";
import { freePort, local } from "./host.js";
import { parseLines } from "./routing.js";
import { startTurnout } from "./turnout.js";
import { eventually } from "./wait.js";

/**
 * Turnout with `files`, which are named after their flags, in its folder `cwd`. `flows(count)` waits for that many lines
 * of the access log about UDP, and `dropped(reason, count)` for that counter to be at `count`.
 */
export async function startObserved(owner, flags, files = {}, options = {}) {
  const { on = local } = options;
  const cwd = tempDir(owner, files);
  const stats = `127.0.0.1:${freePort()}`;
  const named = Object.keys(files).flatMap((name) => [`--${name}`, name]);
  const usual = ["--probe", 0, "--max-wait", 20, "--access-log", "-", "--stats-bind", stats];
  const turnout = await startTurnout(owner, [...usual, ...named, ...flags], { cwd, ...options });
  const logged = () => parseLines(turnout.stdout).filter(({ network }) => network === "udp");
  const flows = (count) => eventually(() => logged().length >= count && logged());
  const dropped = (reason, count) =>
    eventually(async () => {
      const metrics = await on.must(["curl", "-sS", "--noproxy", "*", `http://${stats}/metrics`]);
      assert.ok(metrics.includes(`turnout_udp_dropped_total{reason="${reason}"} ${count}\n`), metrics);
      return true;
    });
  return Object.assign(turnout, { cwd, flows, dropped });
}
