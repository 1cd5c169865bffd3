import assert from "node:assert/strict";
import { eventually } from "./wait.js";

/** The samples of a page of metrics, as a map from `name{labels}` to the value. */
export function parseSamples(page) {
  const lines = page.split("\n").filter((line) => line !== "" && !line.startsWith("#"));
  const samples = new Map(lines.map((line) => /^(.*) (\S+)$/.exec(line)).map(([, key, value]) => [key, Number(value)]));
  assert.equal(samples.size, lines.length, "a series is there twice");
  return samples;
}

/** Reads the metrics at `address`. `reach(expected)` waits until the samples that it names have those values. */
export function watchMetrics(address) {
  const page = async () => (await fetch(`http://${address}/metrics`)).text();
  const samples = async () => parseSamples(await page());
  const reach = (expected) =>
    eventually(async () => {
      const all = await samples();
      assert.deepEqual(Object.fromEntries(Object.keys(expected).map((key) => [key, all.get(key)])), expected);
      return all;
    }, "the metrics");
  return { page, samples, reach };
}
