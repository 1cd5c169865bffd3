import { setTimeout as sleep } from "node:timers/promises";

/** How long anything that should happen may take. Generous, because only a failing test waits this long. */
export const PATIENCE_MS = 60_000;

/** Calls `check` until it neither throws nor returns false, null or undefined, and returns its answer. */
export async function eventually(check, what = String(check), timeoutMs = PATIENCE_MS) {
  const deadline = performance.now() + timeoutMs;
  for (let pause = 2; ; pause = Math.min(2 * pause, 50)) {
    let cause;
    try {
      const answer = await check();
      if (answer !== false && answer !== null && answer !== undefined) return answer;
    } catch (error) {
      cause = error;
    }
    if (performance.now() > deadline) {
      throw new Error(`gave up waiting for ${typeof what === "function" ? what() : what}`, { cause });
    }
    await sleep(pause);
  }
}

/** Settles as `promise` does, or rejects when that takes too long. */
export function inTime(promise, what, timeoutMs = PATIENCE_MS) {
  const late = new Error(`gave up waiting for ${what}`);
  return new Promise((resolve, reject) => {
    const timer = setTimeout(reject, timeoutMs, late);
    promise.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
