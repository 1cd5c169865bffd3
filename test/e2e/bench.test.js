import assert from "node:assert/strict";
import { test } from "node:test";
import { CAPTURE } from "../bench/capture.js";
import { FAILOVER } from "../bench/failover/scenarios.js";
import { LISTS } from "../bench/lists.js";
import { MEMORY } from "../bench/memory.js";
import { RACE } from "../bench/race.js";
import { THREADS } from "../bench/threads.js";
import { TRANSPORTS } from "../bench/transports/rows.js";
import { local, needs, needsSandbox, projectPath } from "../support/index.js";

const tools = { ...needs("redsocks"), ...needs("nft", "nftables"), ...needs("curl"), ...needsSandbox };

test("a tiny run of the benchmark gives a figure for every row and contender", tools, async () => {
  const flags = ["--contenders", "turnout,redsocks", "--rounds", "1", "--seconds", "0.05", "--idle", "50"];
  const report = await local.must([process.execPath, projectPath("test/bench/run.js"), ...flags], { timeout: 500_000 });
  const lines = report.split("\n").map((line) => line.split("|").map((cell) => cell.replace(/[†‡]/, "").trim()));

  for (const row of [
    ...RACE,
    ...THREADS,
    ...MEMORY,
    ...[...TRANSPORTS, ...CAPTURE].filter(({ skip }) => !skip),
    ...LISTS,
    ...FAILOVER,
  ]) {
    const first = lines.findIndex(([, title]) => title === row.title);
    assert.notEqual(first, -1, `no "${row.title}" in\n${report}`);
    for (const [offset, measure] of row.measures.entries()) {
      const [, , label, turnout, redsocks] = lines[first + offset];
      assert.equal(label, measure.label);
      for (const figure of (row.needs ?? "socks") !== "socks" ||
      ["udp-flows", "long-lists", "scaling"].includes(row.name)
        ? [turnout]
        : [turnout, redsocks])
        assert.match(figure, /^-?\d[\d,.]*$/, report);
    }
  }
});
