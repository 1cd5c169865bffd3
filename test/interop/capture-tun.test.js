import { test } from "node:test";
import { createLab, needsCaptureTools, routeIntoTun, startOutside, startTurnout } from "../support/index.js";

test("real tools work through a TUN interface, and nothing goes around the upstream", needsCaptureTools, async (t) => {
  const lab = await createLab(t);
  const outside = await startOutside(t, lab);
  await startTurnout(t, ["--tun", "tun0", ...outside.flags], { on: lab.gateway, port: null });
  await routeIntoTun(lab.gateway, "tun0");
  const runs = [lab.client, lab.gateway].map((host) => (command, options) => host.run(command, options));
  for (const run of runs) await outside.assertCarried(run);
  await outside.upstream.kill();
  for (const run of runs) await outside.assertBlocked(run);
});
