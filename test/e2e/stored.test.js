// What a release has stored must open in every later one. The samples in test/stored/ are never edited: a release that
// changes a format adds a folder.
import assert from "node:assert/strict";
import { cpSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { createHost, needsSandbox, projectPath, runTurnout, startTurnout, tempDir } from "../support/index.js";
import { cachedIn } from "../support/list-site.js";
import { needsSetup, stateOf } from "../support/setup.js";

const SAMPLES = projectPath("test/stored");

function copyOf(t, release) {
  const folder = tempDir(t);
  cpSync(join(SAMPLES, release), folder, { recursive: true });
  return folder;
}

/** The list's server is gone, so only its copy can give a verdict. */
async function start(t, cwd) {
  const turnout = await startTurnout(t, ["--config", "turnout.ini", "--state-dir", "state", "--probe", 0], { cwd });
  const ask = async (...args) => (await runTurnout([...args, "--port", turnout.port])).stdout;
  const explain = async (...args) => JSON.parse(await ask("explain", "--json", ...args));
  return { turnout, ask, explain };
}

for (const release of readdirSync(SAMPLES)) {
  test(`the settings and the state folder of ${release} open`, needsSandbox, async (t) => {
    const { turnout, ask, explain } = await start(t, copyOf(t, release));
    assert.equal(await ask("token"), "sample-token-0123456789-abcdefgh\n");
    assert.equal((await explain("ads.example")).verdict, "reject");
    for (const address of ["198.19.76.141", "[fd74:7572:6e00::9:1ae9]"]) {
      const { connection, candidates } = await explain(address, "--user", "nina");
      assert.deepEqual([connection.domain, candidates.map(({ tag }) => tag)], ["kept.example", ["hop"]]);
    }
    assert.doesNotMatch(turnout.stderr, /ERROR|WARN +(?!cannot download)/);
  });

  test(`a peer can be added to the WireGuard file of ${release}`, async (t) => {
    const cwd = copyOf(t, release);
    assert.equal((await runTurnout(["wg-pair", "--add"], { cwd })).status, 0);
    const peer = readFileSync(join(cwd, "wg-peer1.conf"), "utf8");
    assert.match(peer, /^Address = 10\.207\.33\.3\/32.*^Endpoint = home\.example\.net:4500$/ms);
  });

  test(`what the kill switch of ${release} left can be removed`, needsSetup, async (t) => {
    const on = await createHost(t);
    await on.must(["sh", "-c", "ip tuntap add tun0 mode tun && ip link set tun0 up"]);
    const before = await stateOf(on);
    await on.must(["sh", join(SAMPLES, release, "setup.sh")]);
    assert.notDeepEqual(await stateOf(on), before);
    assert.equal((await runTurnout(["setup", "--remove"], { on })).status, 0);
    assert.deepEqual(await stateOf(on), before);
  });
}

for (const [kind, spoil] of Object.entries({
  newer: (text) => text.replace(" 1\n", " 999\n"),
  broken: (text) => `\0\0\0\0${text.slice(4)}`,
})) {
  test(`${kind} files in the state folder are named in the log, and left as they are`, needsSandbox, async (t) => {
    const cwd = copyOf(t, "0.1.0");
    const paths = [join(cwd, "state/token"), join(cwd, "state/virtual-dns"), ...cachedIn(join(cwd, "state"))];
    const contents = () => paths.map((path) => readFileSync(path, "utf8"));
    const spoilt = contents().map(spoil);
    for (const [index, path] of paths.entries()) writeFileSync(path, spoilt[index]);
    const { turnout, ask } = await start(t, cwd);
    assert.match(await ask("token"), /^(?!sample)\S{32}\n$/);
    for (const path of paths) await turnout.waitForLog(path.slice(cwd.length + 1));
    assert.deepEqual(contents(), spoilt);
  });
}
