import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { runTurnout, socksConnect, tempDir } from "../support/index.js";
import { startRouted } from "../support/routing.js";

test("a list decides real connections, and a reload takes its new lines or, if it is broken, nothing", async (t) => {
  const list = join(tempDir(t, { "far.ls": "R *.far.test\nB *.ads.test\n" }), "far.ls");
  const { turnout, logged } = await startRouted(t, { rules: `default require near\ndst list ${list} require! far` });
  let count = 0;
  const routeOf = async (host) => {
    await socksConnect(t, turnout, { host, port: 7 }).then(
      (wire) => wire.end(),
      () => {},
    );
    const { policy, upstream } = await logged(++count);
    return `${policy} ${upstream}`;
  };
  assert.equal(await routeOf("www.far.test"), "REQUIRE! far c");
  assert.equal(await routeOf("x.ads.test"), "REJECT! null");
  assert.match(await routeOf("far.test.evil.test"), /^REQUIRE near [ab]$/);

  writeFileSync(list, "B *.far.test\n");
  turnout.signal("SIGHUP");
  await turnout.waitForLog(/reloaded/);
  assert.equal(await routeOf("www.far.test"), "REJECT! null");

  writeFileSync(list, "<html>Not found</html>");
  turnout.signal("SIGHUP");
  await turnout.waitForLog(/reload failed.*far\.ls: cannot read the list: it is a web page/);
  assert.equal(await routeOf("www.far.test"), "REJECT! null");
});

test("explain names the list, the line and the entry, and an exception", async (t) => {
  const cwd = tempDir(t, { rules: "dst list ads.txt reject", "ads.txt": "! ads\n||ads.test^\n@@||ok.ads.test^\n" });
  const explain = async (...args) => (await runTurnout(["--policy", "rules", "explain", ...args], { cwd })).stdout;
  assert.match(await explain("x.ads.test"), /rules:1 +dst list \S+ads\.txt \(line 2: ads\.test\) +REJECT/);
  assert.deepEqual(JSON.parse(await explain("x.ads.test", "--json")).rules[0].entries, [
    { list: join(cwd, "ads.txt"), line: 2, entry: "ads.test" },
  ]);
  assert.match(await explain("ok.ads.test"), /none matches.*ads\.txt:3 makes an exception for ok\.ads\.test/s);
});

test("advice speaks of the rules that were written, and of lines that cannot match", async (t) => {
  const cwd = tempDir(t, {
    rules: "dst list ads.txt reject\nsrc list own.ls and dst list ads.txt direct\nsrc list alone.ls",
    "ads.txt": "ads.test\n192.0.2.0/24\n",
    "own.ls": "# children\nB 10.0.0.5\n",
    "alone.ls": "B 10.0.0.6\n",
  });
  const run = (...args) => runTurnout(["--port", 2080, "--allow-direct", "--policy", "rules", ...args], { cwd });
  const [{ stderr }, { stdout }] = await Promise.all([
    run("check", "--no-bind"),
    run("explain", "ads.test", "--offline"),
  ]);
  assert.match(stderr, /rules:1: "dst list" rules never match a redirected connection by name/);
  assert.match(stderr, /own\.ls:2: lines with an action of their own never match in line 2 of the rules/);
  assert.match(stdout, /"dst list" rules do not see the name/);
  assert.match(stdout, /the addresses in "dst list" rules are left out/);
  assert.doesNotMatch(stderr + stdout, /"dst domain"|"dst ip"|alone\.ls/);
});
