import type { UpstreamView } from "../observe/view.js";

/** Gives a score, "down", or undefined to leave it to the built-in rule. `upstream` is as it was before this probe. */
export type Scorer = (upstream: UpstreamView, delayMs: number | undefined) => number | "down" | undefined;

/** What one probe alone says: its delay and the base, made worse by recent errors. */
export function sampleScore({ spec, counters }: UpstreamView, delayMs: number): number {
  const errorShare = Math.min(counters.errors16 / 16, counters.errors64 / 64);
  const plain = Math.floor(delayMs) + spec.scoreBase;
  // The absolute value keeps errors from improving a score that a negative base has taken below zero.
  return plain + Math.round(Math.abs(plain) * 10 * errorShare);
}

/** The score after a good probe. It follows a rise faster than a fall, so that jitter counts against an upstream. */
export function builtInScore(upstream: UpstreamView, delayMs: number, previous: number | undefined): number {
  const { spec, delay } = upstream;
  const from = previous ?? Math.floor(delay === "failed" ? spec.maxWaitMs : delayMs) + spec.scoreBase;
  const sample = sampleScore(upstream, delayMs);
  return Math.trunc(sample < from ? (9 * from + sample) / 10 : (8 * from + 2 * sample) / 10);
}
