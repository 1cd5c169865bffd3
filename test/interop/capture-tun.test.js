import { readFileSync } from "node:fs";
import { test } from "node:test";
import {
  createLab,
  needsCaptureTools,
  projectPath,
  routeIntoTun,
  startOutside,
  startTurnout,
  tempDir,
} from "../support/index.js";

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

test(
  "the Compose example's command works with its capabilities, for a container in its network",
  needsCaptureTools,
  async (t) => {
    const compose = readFileSync(projectPath("deploy/compose.yaml"), "utf8");
    const [command, granted] = ["command", "cap_add"].map((key) =>
      JSON.parse(new RegExp(`^ +${key}: (.*)`, "m").exec(compose)[1]),
    );
    const contained = (capabilities) => [
      ...["unshare", "--mount", "sh", "-c", 'mount --bind -o ro /proc/sys /proc/sys && exec "$@"', "sh"],
      ...["setpriv", `--bounding-set=-all${capabilities.map((name) => `,+${name.toLowerCase()}`).join("")}`],
    ];
    const lab = await createLab(t);
    const outside = await startOutside(t, lab);
    const flags = [...command, ...outside.flags, "--state-dir", tempDir(t)];
    const turnout = await startTurnout(t, flags, { on: lab.gateway, port: null, wrapper: contained(granted) });
    const run = (words, options) => lab.gateway.run([...contained([]), ...words], options);
    await outside.assertCarried(run, { virtual: true });
    await turnout.kill();
    await outside.assertBlocked(run);
  },
);
