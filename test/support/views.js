// For tests that hand upstreams to statistics and scripts without a gateway.
import { Counters } from "../../dist/observe/counters.js";

/** An `UpstreamView`. Entries other than `delay` and `score` go into its settings. */
export function upstreamView(tag, { delay = "unknown", score, ...spec } = {}) {
  const defaults = {
    protocol: "SOCKSv5",
    address: "127.0.0.1:1080",
    details: { fake_handshaking: false, user_pass_auth: null },
    testDns: { host: "127.0.0.1", port: 5353 },
    maxWaitMs: 4000,
    scoreBase: 0,
    capabilities: new Set(),
  };
  return { spec: { tag, ...defaults, ...spec }, delay, score, counters: new Counters() };
}

/** Collects what this process logs until the test ends, a line each, without the time. */
export function captureLog(t) {
  const lines = [];
  t.mock.method(process.stderr, "write", (text) => lines.push(text.replace(/^\S+ /, "").trimEnd()));
  return lines;
}
