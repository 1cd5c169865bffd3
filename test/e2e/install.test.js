// The ways a user gets Turnout, each starting from nothing but the source.
import assert from "node:assert/strict";
import { cpSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import {
  asked,
  assertEchoes,
  createLab,
  EXEMPT_MARK,
  echo,
  firewalls,
  freePort,
  local,
  needs,
  projectPath,
  REDIRECT_PORT,
  startInFront,
  startRegistry,
  startSocksUpstream,
  tempDir,
} from "../support/index.js";

// Installing and compiling take seconds on an idle machine, and far longer on a busy one.
const timeout = 500_000;

/** A git repository of the working tree as it is now. */
async function freshClone(t) {
  const cwd = tempDir(t);
  const listed = await local.must(["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"], {
    cwd: projectPath(),
  });
  for (const file of listed.split("\0")) {
    if (file && existsSync(projectPath(file))) cpSync(projectPath(file), join(cwd, file));
  }
  const withoutChecksums = (key, value) => (key === "integrity" ? undefined : value);
  const lock = join(cwd, "package-lock.json");
  writeFileSync(lock, JSON.stringify(JSON.parse(readFileSync(lock, "utf8"), withoutChecksums)));
  const git = (...args) =>
    local.must(["git", "-c", "user.name=test", "-c", "user.email=test@example.test", ...args], {
      cwd,
      env: { HOME: cwd },
    });
  await git("init");
  await git("add", ".");
  await git("commit", "--message", "All");
  return cwd;
}

/** Installs `spec` in a new project, and returns the command. */
async function install(t, env, spec, ...flags) {
  const cwd = tempDir(t, { "package.json": "{}" });
  await local.must(["npm", "install", ...flags, spec], { cwd, env, timeout });
  return [join(cwd, "node_modules/.bin/turnout")];
}

async function assertCarriesRedirected(t, command) {
  const { client, gateway, origin, site } = await createLab(t);
  const upstream = await startSocksUpstream(t, { on: origin, serve: echo });
  await firewalls.nft.load(gateway);
  await startInFront(t, [upstream], ["--mark", EXEMPT_MARK], { on: gateway, port: REDIRECT_PORT, command, cwd: "/" });
  await assertEchoes(await client.connect(t, { host: site.ip4, port: 7 }));
  assert.deepEqual(asked(upstream), [`${site.ip4} 7`]);
}

describe("installing", { ...firewalls.nft.needs, ...needs("git"), concurrency: 2 }, () => {
  test("from a fresh clone", async (t) => {
    const [cwd, env] = await Promise.all([freshClone(t), startRegistry(t)]);

    await t.test("npm start installs, builds, and passes its arguments on", async () => {
      const output = await local.must(["npm", "start", "--silent", "--", "--version"], { cwd, env, timeout });
      assert.ok(output.includes(JSON.parse(readFileSync(projectPath("package.json"), "utf8")).version), output);
    });

    const packed = await local.must(["npm", "pack", "--silent"], { cwd, env, timeout });
    const archive = join(cwd, packed.trim().split("\n").at(-1));

    await t.test("the package from npm pack carries a redirected connection", async (t) => {
      await assertCarriesRedirected(t, await install(t, env, archive));
    });

    await t.test("where npm ran no install script, Turnout names the command that builds the addon", async (t) => {
      const command = await install(t, env, archive, "--ignore-scripts");
      const { status, stderr } = await local.run([...command, "--port", String(freePort()), "--allow-direct"]);
      assert.equal(status, 1);
      assert.doesNotMatch(stderr, /\n\s+at /);
      const [, script] = /node "?(\/[^\s"]*build-native\.js)/.exec(stderr) ?? assert.fail(stderr);
      await local.must([process.execPath, script], { timeout });
      await assertCarriesRedirected(t, command);
    });
  });

  test("from a git URL, it carries a redirected connection", async (t) => {
    const [repository, env] = await Promise.all([freshClone(t), startRegistry(t)]);
    await assertCarriesRedirected(t, await install(t, env, `git+file://${repository}`));
  });
});
