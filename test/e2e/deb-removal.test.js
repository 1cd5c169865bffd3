// Runs the package's removal scripts as dpkg would, without installing anything.
import assert from "node:assert/strict";
import { existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { createHost, firewalls, local, needsSandbox, projectPath, tempDir } from "../support/index.js";

const script = (name) => projectPath(`deploy/debian/${name}`);

/** A value for PATH that has these shell commands first. */
function pathWith(t, commands) {
  const folder = tempDir(t);
  for (const [name, body] of Object.entries(commands))
    writeFileSync(join(folder, name), `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  return `${folder}:${process.env.PATH}`;
}

test("only a purge deletes the state, and it spares a unit that was installed by hand", async (t) => {
  const root = tempDir(t);
  const [state, units] = [join(root, "var/lib/private/turnout/virtual-dns"), join(root, "etc/systemd/system")];
  const [services, sockets] = ["multi-user", "sockets"].map((name) => join(units, `${name}.target.wants`));
  for (const folder of [dirname(state), services, sockets]) mkdirSync(folder, { recursive: true });
  for (const file of [state, join(units, "turnout.service")]) writeFileSync(file, "");
  symlinkSync("../turnout.service", join(services, "turnout.service"));
  symlinkSync(join(root, "usr/lib/systemd/system/turnout.socket"), join(sockets, "turnout.socket"));
  const env = ["env", `DPKG_ROOT=${root}`, `PATH=${pathWith(t, { "dpkg-statoverride": "exit 2" })}`];
  for (const [step, isKept] of [
    ["upgrade", true],
    ["remove", true],
    ["purge", false],
    ["purge", false],
  ]) {
    await local.must([...env, "sh", script("postrm"), step]);
    assert.equal(existsSync(state), isKept, step);
    assert.deepEqual([readdirSync(services).length, readdirSync(sockets).length], [1, Number(isKept)], step);
  }
});

test("a removal keeps the kill switch, and leaves a way out", {
  ...needsSandbox,
  ...firewalls.nft.needs,
}, async (t) => {
  const [host, run] = [await createHost(t), tempDir(t)];
  const PATH = pathWith(t, { ischroot: "exit 1", turnout: 'exec "$NODE" "$TURNOUT" "$@"' });
  const env = ["env", `PATH=${PATH}`, `NODE=${process.execPath}`, `TURNOUT=${projectPath("bin/turnout.js")}`];
  const withOwnRun = [...env, "unshare", "--mount", "sh", "-c", 'mount -n --bind "$0" /run && exec "$@"', run];
  const installed = async () => [await host.must(["nft", "list", "tables"]), await host.must(["ip", "rule"])];
  const before = await installed();
  await host.must([...withOwnRun, "turnout", "setup", "--kill-switch", "--this-host", "--allow-direct"]);
  const blocking = await installed();
  assert.notDeepEqual(blocking, before);

  const removal = await host.run([...withOwnRun, "sh", script("prerm"), "remove"]);
  assert.equal(removal.status, 0);
  assert.match(removal.stderr, /still block .*: sh \/run\/turnout-unblock$/m);
  assert.deepEqual(await installed(), blocking);

  await host.must([...withOwnRun, "sh", "/run/turnout-unblock"]);
  assert.deepEqual(await installed(), before);
  assert.ok(!existsSync(join(run, "turnout-unblock")));
});
