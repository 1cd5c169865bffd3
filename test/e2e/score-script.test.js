import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { test } from "node:test";
import {
  assertEchoes,
  echo,
  eventually,
  freePort,
  runTurnout,
  socksConnect,
  startSocksUpstream,
  startTurnout,
  tempFile,
} from "../support/index.js";

const hook = (body) => `function calc_score(proxy, delay)\n${body}\nend\n`;

/** Two upstreams, of which the built-in score prefers "main", and a script with `body`. */
async function startScripted(t, body) {
  const [main, spare] = [await startSocksUpstream(t, { serve: echo }), await startSocksUpstream(t, { serve: echo })];
  const list = tempFile(t, "up.ini", main.section("main") + spare.section("spare", "score base = 50000"));
  const script = tempFile(t, "score.lua", hook(body));
  const stats = `127.0.0.1:${freePort()}`;
  const flags = ["--list", list, "--score-script", script, "--stats-bind", stats, "--probe", 0.2];
  const turnout = await startTurnout(t, flags);
  return Object.assign(turnout, {
    script,
    ranks: (pattern) =>
      eventually(async () => {
        const { servers } = await (await fetch(`http://${stats}/status`)).json();
        assert.match(servers.map(({ server }) => `${server.tag}=${server.status.score}`).join(" "), pattern);
        return true;
      }),
    // A connection that is held up, as by a script, may be hedged on the other upstream.
    carriesOnlyThrough: (tag) =>
      eventually(async () => {
        main.requests.length = spare.requests.length = 0;
        await assertEchoes(await socksConnect(t, turnout, { host: "site.test", port: 80 }));
        return (tag === "main" ? spare : main).requests.length === 0;
      }),
  });
}

test("calc_score sets the order, and a reload replaces it unless it is broken", async (t) => {
  const turnout = await startScripted(t, 'return proxy.tag == "spare" and 12.0 or 500');
  await turnout.ranks(/^spare=12 main=500$/);
  await turnout.carriesOnlyThrough("spare");

  writeFileSync(turnout.script, hook("return return"));
  turnout.signal("SIGHUP");
  await turnout.waitForLog("score.lua:2: unexpected symbol");
  await turnout.carriesOnlyThrough("spare");

  writeFileSync(turnout.script, hook('if proxy.tag == "main" then return 7 end'));
  turnout.signal("SIGHUP");
  await turnout.ranks(/^main=7 spare=null$/);
  await turnout.carriesOnlyThrough("main");
});

test("calc_score sees the probe before this one in status", async (t) => {
  const turnout = await startScripted(t, "print(proxy.tag, proxy.status.delay == nil, proxy.status.score) return 3");
  assert.match(await turnout.waitForLog("score.lua: main", 1), /main true nil$/);
  assert.match(await turnout.waitForLog("score.lua: main", 2), /main false 3$/);
});

const FAILURES = {
  errs: ["return proxy.no.such", "attempt to index"],
  "never ends": ["while true do pcall(function() while true do end end) end", "stopped after running"],
  "eats memory": ['local s = "x" while true do s = s .. s end', "stopped for making a string"],
};

for (const [name, [body, problem]] of Object.entries(FAILURES)) {
  test(`when the script ${name}, traffic flows by the built-in score`, async (t) => {
    const turnout = await startScripted(t, body);
    await turnout.waitForLog(new RegExp(`score.lua:2: ${problem}.*Using the built-in score`));
    await turnout.ranks(/^main=\d{1,4} spare=5\d{4}$/);
    await turnout.carriesOnlyThrough("main");
  });
}

test("a script that does not load stops the start", async (t) => {
  const script = tempFile(t, "score.lua", 'local x\nio.open("x")');
  const run = await runTurnout(["--port", freePort(), "--socks5", freePort(), "--probe", 0, "--score-script", script]);
  assert.equal(run.status, 1);
  assert.equal(run.lines().length, 1, run.stderr);
  assert.match(run.stderr, /score.lua:2: attempt to index a nil value \(global 'io'\)\. Correct the script/);
});
