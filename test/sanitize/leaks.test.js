// LeakSanitizer looks only at a process that exits, and most tests kill theirs. These gateways carry flows that end in
// every way, and are then stopped. What they have leaked lands among the reports.
import assert from "node:assert/strict";
import { test } from "node:test";
import { h3Lines, startEntry, startH3Exit } from "../support/http3.js";
import {
  assertUdpEchoes,
  noise,
  socksAssociate,
  socksConnect,
  startOrigin,
  startTurnout,
  startUdpEcho,
  tempFile,
} from "../support/index.js";

// With only the direct caller on record, these excuse what Node allocates, and nothing of an addon or its libraries.
const NODES_OWN = ["bin/node", "libnode.so", "libstdc++.so", "libc.so", "ld-linux"];

test.beforeEach((t) => {
  const excused = tempFile(t, "excused", NODES_OWN.map((name) => `leak:${name}\n`).join(""));
  process.env.ASAN_OPTIONS = "detect_leaks=1:malloc_context_size=2";
  process.env.LSAN_OPTIONS = `suppressions=${excused}:print_suppressions=0`;
});

async function carryFlows(t, gateway) {
  const origin = await startOrigin(t);
  const bytes = noise(4 << 20);
  for (const ending of ["end", "reset"]) {
    for (const serverEnds of [true, false]) {
      const ends = [await socksConnect(t, gateway, origin), await origin.accept()];
      const [first, second] = serverEnds ? ends.reverse() : ends;
      first.write(bytes);
      assert.ok((await second.read(bytes.length)).equals(bytes));
      // A reset finds these on their way.
      second.write(bytes);
      first[ending]();
      await second.readAll();
      second.end();
      if (ending === "end") assert.equal((await first.readAll()).length, bytes.length);
    }
  }
}

async function stop(gateway) {
  gateway.signal("SIGTERM");
  assert.equal(await gateway.exited, 0, String(gateway));
}

for (const threads of [0, 2]) {
  test(`the pump frees its flows, with ${threads} threads`, async (t) => {
    const gateway = await startTurnout(t, ["--allow-direct", "--max-wait", 20, "--threads", threads]);
    await carryFlows(t, gateway);
    await stop(gateway);
  });
}

test("QUIC frees its streams, datagrams and connections at both ends", async (t) => {
  const exit = await startH3Exit(t, { flags: ["--drain", 1] });
  const entry = await startEntry(t, h3Lines(exit), ["--drain", 1]);
  await carryFlows(t, entry);
  const client = await socksAssociate(t, entry);
  await assertUdpEchoes(client, await startUdpEcho(t), [1, 512]);
  await stop(entry);
  await stop(exit);
});
