import assert from "node:assert/strict";
import { test } from "node:test";
import {
  createLab,
  needsCaptureTools,
  startOutside,
  startTurnout,
  TPROXY_PORT,
  tproxyFirewalls,
} from "../support/index.js";

test("real tools work through TPROXY, and nothing goes around the upstream", needsCaptureTools, async (t) => {
  const lab = await createLab(t);
  const outside = await startOutside(t, lab);
  const run = (command, options) => lab.client.run(command, options);
  await tproxyFirewalls.nft.load(lab.gateway);
  const flags = ["--listen", `tproxy://:${TPROXY_PORT}`, ...outside.flags];
  const turnout = await startTurnout(t, flags, { on: lab.gateway, port: null });
  await outside.assertCarried(run);
  await outside.upstream.kill();
  await outside.assertBlocked(run);
  await turnout.kill();
  await outside.assertBlocked(run);

  await lab.gateway.must(["nft", "delete", "table", "inet", "turnout_tproxy"]);
  await assert.rejects(outside.assertBlocked(run));
  assert.ok((await outside.leaks()) > 0, "the counter counts nothing");
});
