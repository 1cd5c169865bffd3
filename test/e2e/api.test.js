import assert from "node:assert/strict";
import { test } from "node:test";
import { assertEchoes, echo, socksConnect, startSocksUpstream, startWithApi } from "../support/index.js";

test("every route answers", async (t) => {
  const upstream = await startSocksUpstream(t, { serve: echo });
  const turnout = await startWithApi(t, [upstream]);
  await assertEchoes(await socksConnect(t, turnout, { host: "www.site.test", port: 80 }));
  const tag = `u${upstream.port}`;
  const { api } = turnout;
  for (const [name, body] of Object.entries({ probe: {}, pin: { tag }, drain: { tag, drained: true }, reload: {} })) {
    assert.ok((await api.post(name, body)).message);
  }
  for (const route of ["overview", "probes", "connections?search=site", "busiest", "events", "gateway"]) {
    t.diagnostic(JSON.stringify(await api.get(route)));
  }
  await api.post("close", { id: 1 });
  await api.post("stop");
  turnout.child.killed = true;
});
