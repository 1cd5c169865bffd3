import { copyFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { QUIC_GO } from "../support/build-peers.js";
import { asNobody, createLab, needsCaptureTools, openToAll, startOutside } from "../support/index.js";

test(
  "real tools work under turnout run, unprivileged, and nothing goes around the upstream",
  needsCaptureTools,
  async (t) => {
    const lab = await createLab(t);
    const outside = await startOutside(t, lab);
    const turnout = await asNobody();
    const folder = dirname(outside.certificate.cert);
    const peer = join(folder, "quic-go");
    copyFileSync(QUIC_GO, peer);
    openToAll(folder, peer, outside.certificate.cert);
    const flags = [...outside.flags, "--test-dns", "127.0.0.1:53"].map(String);
    const run = (command, options) =>
      lab.gateway.run(
        [...turnout, "run", ...flags, "--", ...command.map((word) => (word === QUIC_GO ? peer : word))],
        options,
      );
    await outside.assertCarried(run, { virtual: true });

    await outside.upstream.kill();
    await outside.assertBlocked(run, { virtual: true });
  },
);
