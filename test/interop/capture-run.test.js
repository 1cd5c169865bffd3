import assert from "node:assert/strict";
import { dirname } from "node:path";
import { test } from "node:test";
import {
  asNobody,
  createLab,
  eventually,
  needsCaptureTools,
  openToAll,
  projectPath,
  startOutside,
  startUdpEcho,
} from "../support/index.js";

test(
  "real tools work under turnout run, unprivileged, and nothing goes around the upstream",
  needsCaptureTools,
  async (t) => {
    const lab = await createLab(t);
    const outside = await startOutside(t, lab);
    const { turnout, project } = await asNobody();
    openToAll(dirname(outside.certificate.cert));
    const flags = [...outside.flags, "--test-dns", "127.0.0.1:53"].map(String);
    const run = (command, options) =>
      lab.gateway.run(
        [...turnout, "run", ...flags, "--", ...command.map((word) => word.replace(projectPath(), project))],
        options,
      );
    await outside.assertCarried(run, { virtual: true });

    const server = await startUdpEcho(t, { on: lab.origin, host: lab.site.ip4 });
    assert.equal((await run(["bash", "-c", `echo last words > /dev/udp/${server.host}/${server.port}`])).status, 0);
    await eventually(() => server.senders.length > 0);

    await outside.upstream.kill();
    await outside.assertBlocked(run, { virtual: true });
  },
);
