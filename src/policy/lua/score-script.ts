import type { UpstreamView } from "../../observe/view.js";
import { proxyTable, seconds } from "./proxy-table.js";
import { Sandbox } from "./sandbox.js";

const HOOK = { name: "calc_score", parameters: "proxy, delay" };
const LARGEST_SCORE = 2 ** 31 - 1;

export interface ScoreScript {
  /**
   * Asks `calc_score` about a probe, before `upstream` shows it; `delayMs` is undefined when the probe failed.
   * Undefined means that the script failed, which has been logged, and that the built-in score applies.
   */
  score(upstream: UpstreamView, delayMs: number | undefined): number | "down" | undefined;
}

/** Throws an error whose message has file, line, cause and fix. */
export function compileScoreScript(source: string, fileName: string): ScoreScript {
  const sandbox = new Sandbox(source, fileName, HOOK);

  function fail(failure: string, { spec }: UpstreamView): undefined {
    sandbox.warn(failure, `Using the built-in score for ${spec.tag}`);
    return undefined;
  }

  return {
    score(upstream, delayMs) {
      const result = sandbox.call(HOOK.name, [
        proxyTable(upstream),
        delayMs === undefined ? delayMs : seconds(delayMs),
      ]);
      if ("failure" in result) return fail(result.failure, upstream);
      if (result.type === "nil") return "down";
      if (result.number !== undefined && Math.abs(result.number) <= LARGEST_SCORE) return result.number | 0;
      const returned = `${fileName}: ${HOOK.name} returned ${result.number ?? `a ${result.type}`}`;
      return fail(`${returned}. Return a number within ±${LARGEST_SCORE}, or nil`, upstream);
    },
  };
}
