// There is no container engine in the tests. The image's files are laid out, and containers are played, by hand.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { dirname } from "node:path";
import { test } from "node:test";
import { parseAllDocuments } from "yaml";
import {
  createLab,
  formatAddress,
  needsCaptureTools,
  needsRoot,
  projectPath,
  startOutside,
  startTurnout,
  tempDir,
  untilHungUp,
} from "../support/index.js";

const needsContainers = { ...needsCaptureTools, ...needsRoot };
const read = (path) => readFileSync(projectPath(path), "utf8");
const DOCKERFILE = read("Dockerfile");
const instruction = (name) => new RegExp(`^${name} (.*)`, "m").exec(DOCKERFILE)[1];
const ENTRYPOINT = JSON.parse(instruction("ENTRYPOINT")).with(0, process.execPath);

/** A wrapper that runs a command with the image's files, read-only, and as a Kubernetes `securityContext` says. */
function container({ runAsUser, runAsGroup, capabilities }) {
  const copies = [...DOCKERFILE.matchAll(/^COPY --from=build \/src\/(\S+) (\S+)$/gm)];
  const script = [
    // From the working folder, which stays in reach even if the project is under /opt.
    `cd '${projectPath()}'`,
    "mount -t tmpfs -o mode=755 image /opt",
    ...copies.flatMap(([, from, to]) => [
      `if [ -d ${from} ]; then mkdir -p ${to}; else mkdir -p ${dirname(to)}; touch ${to}; fi`,
      `mount --no-canonicalize --bind -o ro ${from} ${to}`,
    ]),
    ...["mount --bind -o ro /proc/sys /proc/sys", "cd /", 'exec "$@"'],
  ];
  assert.deepEqual(capabilities.drop, ["ALL"]);
  const granted = (capabilities.add ?? []).map((name) => `,+${name.toLowerCase()}`).join("");
  const identity = [`--reuid=${runAsUser}`, `--regid=${runAsGroup}`, "--clear-groups", "--no-new-privs"];
  const limits = ["setpriv", ...identity, `--bounding-set=-all${granted}`];
  return ["unshare", "--mount", "sh", "-ec", script.join("\n"), "sh", ...limits];
}

test("the sidecar carries a pod's TCP with no privilege, and nothing goes around it", needsContainers, async (t) => {
  const [rules, deployment] = parseAllDocuments(read("deploy/cluster/sidecar.yaml")).map((one) => one.toJS());
  const { initContainers, containers } = deployment.spec.template.spec;
  const [[init, sidecar], [app]] = [initContainers, containers];
  const { runAsUser, runAsGroup } = sidecar.securityContext;
  assert.equal(instruction("USER"), `${runAsUser}:${runAsGroup}`);

  const lab = await createLab(t);
  const { gateway: pod, client: neighbour, origin, site } = lab;
  const outside = await startOutside(t, lab);
  const mounted = tempDir(t, rules.data);
  const load = init.command.map((word) => word.replace(init.volumeMounts[0].mountPath, mounted));
  // Twice, as when a pod's init containers run again.
  for (let i = 0; i < 2; i++) await pod.must([...container(init.securityContext), ...load]);
  const turnout = await startTurnout(t, [...sidecar.args, "--probe", 0, "--max-wait", 20], {
    ...{ on: pod, port: null, wrapper: container(sidecar.securityContext), command: ENTRYPOINT },
    env: { [sidecar.env[0].name]: `socks5://${formatAddress(origin.ip4, outside.upstream.port)}` },
  });
  for (const { httpGet } of [sidecar.startupProbe, sidecar.livenessProbe]) {
    await neighbour.must(["curl", "-q", "--fail", `http://${pod.ip4}:${httpGet.port}${httpGet.path}`]);
  }
  await assert.rejects(untilHungUp(t, neighbour, { host: pod.ip4, port: 2080 }), { code: "ECONNREFUSED" });

  const run = (command) => pod.run([...container(app.securityContext), ...command]);
  for (const host of [site.ip4, site.ip6]) {
    const loaded = await run(["curl", "-q", "-sS", `http://${formatAddress(host, outside.web.port)}/`]);
    assert.equal(loaded.stdout, "a page of the site", String(loaded));
  }
  await turnout.kill();
  await outside.assertBlocked(run);
});
