// Builds the package and unpacks it. test/vm installs it.
import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gunzipSync } from "node:zlib";
import {
  assertEchoes,
  echo,
  freePort,
  local,
  needs,
  needsSandbox,
  projectPath,
  socksConnect,
  startSocksUpstream,
  startTurnout,
  tempDir,
  tempFile,
} from "../support/index.js";

const options = { ...needsSandbox, ...needs("dpkg-shlibdeps", "dpkg-dev"), ...needs("systemd-analyze", "systemd") };
const manifest = JSON.parse(readFileSync(projectPath("package.json"), "utf8"));

test("the Debian package", options, async (t) => {
  const build = ["sh", "-c", 'umask 077; exec "$@"', "sh", process.execPath, projectPath("scripts/deb.js"), "--fast"];
  const deb = (await local.must([...build, "--out", tempDir(t)], { timeout: 400_000 })).trim();
  const root = tempDir(t);
  await local.must(["dpkg-deb", "--raw-extract", deb, root]);
  const text = (path) => readFileSync(join(root, path), "utf8");
  const home = join(root, "usr/lib/turnout");
  const bundlesNode = !process.config.variables.node_shared;
  const node = bundlesNode ? join(home, "node") : process.execPath;
  const command = [node, join(root, "usr/bin/turnout")];

  await t.test("names what it needs, and keeps every setting over an upgrade", () => {
    const control = text("DEBIAN/control");
    assert.ok(control.includes(`\nVersion: ${manifest.version}-1\n`));
    for (const name of ["libc6", "libgnutls", "libngtcp2"])
      assert.match(control, new RegExp(`^Depends:.*${name}`, "m"));
    assert.equal(/^Depends:.*nodejs/m.test(control), !bundlesNode);
    assert.ok(text("usr/bin/turnout").startsWith(bundlesNode ? "#!/usr/lib/turnout/node\n" : "#!/usr/bin/node\n"));
    const settings = readdirSync(join(root, "etc/turnout")).map((name) => `/etc/turnout/${name}`);
    assert.deepEqual(text("DEBIAN/conffiles").trim().split("\n").sort(), settings.sort());
  });

  await t.test("has root's files with plain modes, and nothing for development", async () => {
    const rows = (await local.must(["dpkg-deb", "--contents", deb])).trim().split("\n");
    const isPlain = (row) => /^(drwxr-xr-x|-rw-r--r--|-rwxr-xr-x|lrwxrwxrwx) root\/root /.test(row);
    assert.deepEqual(
      rows.filter((row) => !isPlain(row)),
      [],
    );
    await local.must(["md5sum", "--quiet", "--check", "DEBIAN/md5sums"], { cwd: root });
    for (const name of Object.keys(manifest.devDependencies))
      assert.ok(!existsSync(join(home, "node_modules", name)), name);
  });

  await t.test("has the manual, completions and licences", () => {
    assert.match(String(gunzipSync(readFileSync(join(root, "usr/share/man/man1/turnout.1.gz")))), /^\.TH TURNOUT/im);
    assert.match(text("usr/share/bash-completion/completions/turnout"), /^complete .*turnout/m);
    assert.match(text("usr/share/doc/turnout/examples/proxy.ini"), /protocol = socks5/);
    const copyright = text("usr/share/doc/turnout/copyright");
    for (const title of ["fastify ", "undici ", ...(bundlesNode ? ["Node.js "] : [])])
      assert.ok(copyright.includes(`\n\n${title}`), title);
  });

  await t.test("has units and scripts without a fault", async () => {
    await local.must(["cp", "-r", "usr/share/turnout/turnout.service.d", "usr/lib/systemd/system"], { cwd: root });
    const units = ["service", "socket"].map((kind) => join(root, `usr/lib/systemd/system/turnout.${kind}`));
    const run = await local.run(["systemd-analyze", "verify", "--man=no", ...units]);
    assert.deepEqual([run.status, run.lines("turnout.s")], [0, []]);
    for (const name of ["postinst", "prerm", "postrm"]) await local.must(["sh", "-n", join(root, "DEBIAN", name)]);
  });

  await t.test("can load both addons and every library", async () => {
    const libraries = Object.keys(manifest.dependencies).filter((name) => name !== "node-api-headers");
    const loads = ["reflect-metadata", ...libraries, "./dist/net/addon.js"].map((name) => `import "${name}";`);
    await local.must([node, "--input-type=module", "--eval", loads.join("")], { cwd: home });
    await local.must([node, "--eval", 'require("./build/turnout-quic.node")'], { cwd: home });
  });

  await t.test("refuses to run on its own settings until they have an upstream, and then serves", async (t) => {
    const config = ["--config", join(root, "etc/turnout/turnout.ini"), "--test-dns", "127.0.0.1:53"];
    const refused = await local.run([...command, ...config]);
    assert.equal(refused.status, 1);
    assert.match(refused.stderr, /upstreams.ini: there are no upstreams/);

    const list = tempFile(t, "list.ini", (await startSocksUpstream(t, { serve: echo })).section("a"));
    const stats = `127.0.0.1:${freePort()}`;
    const flags = [...config, "--list", list, "--stats-bind", stats, "--max-wait", 20];
    await assertEchoes(await socksConnect(t, await startTurnout(t, flags, { command }), { host: "a.test", port: 80 }));
    const page = await (await fetch(`http://${stats}/`, { headers: { accept: "text/html" } })).text();
    const assets = [...page.matchAll(/"(dashboard\/[\w.-]+)"/g)].map(([, path]) => path);
    assert.ok(assets.includes("dashboard/main.js"), page);
    for (const path of assets) assert.equal((await fetch(`http://${stats}/${path}`)).status, 200, path);
    assert.match(await (await fetch(`http://${stats}/metrics`)).text(), /^turnout_/m);
  });
});
