import assert from "node:assert/strict";
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import {
  assertEchoes,
  defer,
  eventually,
  freePort,
  local,
  needs,
  needsSandbox,
  projectPath,
  runTurnout,
  socksConnect,
  startTurnout,
  tempDir,
  tlsHello,
  untilHungUp,
} from "../support/index.js";
import { parseLines, refuseBefore, socksLogIn, startRouted } from "../support/routing.js";

const SITE = { host: "site.test", port: 80 };
const pick = (object, ...keys) => keys.map((key) => object[key]);
const linesOf = (path) => parseLines(readFileSync(path, "utf8"));

async function visit(t, turnout, to = SITE) {
  const wire = await socksConnect(t, turnout, to);
  await assertEchoes(wire);
  wire.end();
  await wire.readAll();
}

test("a line has the flow, its rule, its bytes and each attempt, in the fields that the manual lists", async (t) => {
  const { turnout, a, b, c, logged, logPath } = await startRouted(t, {
    rules: "dst port 443 require near or far\n\ndefault require near or far",
    hedges: true,
  });
  a.script = { silent: true };
  refuseBefore(b, c);
  const hello = await tlsHello("www.site.test");
  const wire = await socksConnect(t, turnout, { host: "192.0.2.9", port: 443 }, { first: hello });
  await wire.read(hello.length);
  await assertEchoes(wire, "12345");
  const { localPort } = wire.socket;
  wire.end();

  const { time, duration_ms, attempts, ...rest } = await logged(1);
  assert.deepEqual(rest, {
    ...{ v: 1, network: "tcp", src_ip: "127.0.0.1", src_port: localPort, listen_port: turnout.port, user: null },
    ...{ dst_ip: "192.0.2.9", dst_port: 443, domain: "www.site.test", alpn: [] },
    ...{ policy: "REQUIRE (far OR near)", rule: "policy:1", script: null, upstream: "c", outcome: "finished" },
    ...{ error: null, tx_bytes: hello.length + 5, rx_bytes: hello.length + 5, lost_before: 0 },
  });
  assert.ok(Math.abs(Date.now() - Date.parse(time)) < 60_000);
  assert.deepEqual(
    attempts.map((attempt) => [...pick(attempt, "upstream", "outcome", "answered"), attempt.error?.reason]),
    [
      ["a", "lost", false, undefined],
      ["b", "failed", false, "host-unreachable"],
      ["c", "won", true, undefined],
    ],
  );
  const times = [
    attempts[1].start_ms,
    ...pick(attempts[2], "start_ms", "ready_ms", "accepted_ms", "end_ms"),
    duration_ms,
  ];
  assert.deepEqual(
    times,
    times.map(Number).sort((x, y) => x - y),
  );
  assert.ok(attempts[0].late && attempts[1].start_ms - attempts[0].start_ms >= 99);
  assert.equal(statSync(logPath).mode & 0o027, 0);

  const manual = /## The access log.*?\n## /s.exec(readFileSync(projectPath("docs/monitoring.md"), "utf8"))[0];
  for (const field of Object.keys({ ...(await logged(1)), ...attempts[0] }))
    assert.ok(manual.includes(`\`${field}\``), field);
});

test("flows that are never relayed have lines too, and no password is in any", async (t) => {
  const user = 'ni"na\u009b\u202e';
  const { turnout, c, logged, logPath } = await startRouted(t, {
    users: `${user}:right-secret`,
    rules: "dst domain ads.test reject\ndst port 1 require nothing\ndst port 2 require far",
    args: ["--max-connections", 1],
  });
  let count = 0;
  const next = async (...keys) => pick(await logged(++count), "outcome", ...keys);
  const fails = (to, password = "right-secret") => assert.rejects(socksLogIn(t, turnout, to, user, password));

  await fails(SITE, "wrong-secret");
  assert.deepEqual(await next("user", "dst_port"), ["refused", null, null]);
  await untilHungUp(t, local, turnout, "GET / HTTP/1.0\r\n\r\n");
  assert.deepEqual(await next(), ["refused"]);
  await fails({ host: "ADS.test", port: 443 });
  assert.deepEqual(await next("user", "domain", "rule"), ["rejected", user, "ads.test", "policy:1"]);
  await fails({ ...SITE, port: 1 });
  assert.deepEqual(await next("attempts", "upstream"), ["failed", [], null]);
  c.script.refuse = 5;
  await fails({ ...SITE, port: 2 });
  assert.deepEqual(pick((await next("error"))[1], "fault", "reason"), ["destination", "refused"]);
  await assertEchoes(await socksLogIn(t, turnout, SITE, user, "right-secret"));
  await untilHungUp(t, local, turnout);
  assert.match((await next("error"))[1].message, /--max-connections/);
  assert.doesNotMatch(readFileSync(logPath, "utf8"), /secret|[^\n -~]/);
});

test("flows that the drain cuts are written before the exit", async (t) => {
  const { turnout, c, logPath } = await startRouted(t, { rules: "dst port 1 require far", args: ["--drain", 0] });
  await assertEchoes(await socksConnect(t, turnout, SITE));
  c.script.freeze = true;
  const waiting = assert.rejects(socksConnect(t, turnout, { ...SITE, port: 1 }));
  await eventually(() => c.sockets.size > 0);
  turnout.signal("SIGTERM");
  assert.equal(await turnout.exited, 0);
  await waiting;
  const [relayed, dialing] = linesOf(logPath);
  assert.deepEqual(pick(relayed, "outcome", "tx_bytes", "rx_bytes"), ["cut", 4, 4]);
  assert.deepEqual([dialing.outcome, dialing.attempts[0].outcome], ["failed", "abandoned"]);
});

test("SIGHUP opens the file again, even when the reload fails, and keeps the old one if it cannot", async (t) => {
  const { turnout, cwd, logged, logPath } = await startRouted(t, { rules: "" });
  const open = await socksConnect(t, turnout, { ...SITE, port: 81 });
  await visit(t, turnout);
  await logged(1);
  renameSync(logPath, `${logPath}.1`);
  writeFileSync(join(cwd, "policy"), "nonsense");
  turnout.signal("SIGHUP");
  await turnout.waitForLog("reload failed");
  open.end();
  assert.equal((await logged(1)).dst_port, 81);
  assert.equal(linesOf(`${logPath}.1`).length, 1);

  renameSync(logPath, `${logPath}.2`);
  mkdirSync(logPath);
  turnout.signal("SIGHUP");
  await turnout.waitForLog("it is a directory; name a file. Lines still go to the file that was open");
  await visit(t, turnout);
  await logged(2, `${logPath}.2`);
});

test("a reload turns the log on, moves it and turns it off, but not to a file it cannot open", async (t) => {
  const cwd = tempDir(t, { ini: "", rules: "default reject" });
  const turnout = await startTurnout(t, ["-c", "ini", "--allow-direct", "--policy", "rules"], { cwd });
  const reloadWith = async (text, port) => {
    const before = turnout.lines(/reload(ed| failed)/).length;
    writeFileSync(join(cwd, "ini"), text);
    turnout.signal("SIGHUP");
    const line = await turnout.waitForLog(/reload(ed| failed)/, before + 1);
    await assert.rejects(socksConnect(t, turnout, { ...SITE, port }));
    return line;
  };
  const holds = (name, ...ports) =>
    eventually(() => String(linesOf(join(cwd, name)).map(({ dst_port }) => dst_port)) === String(ports));
  await reloadWith("access-log = one", 1);
  assert.match(await reloadWith("access-log = absent/two", 2), /reload failed.*no such directory/);
  await holds("one", 1, 2);
  await reloadWith("access-log = ./-", 3);
  await holds("-", 3);
  await reloadWith("", 4);
  await reloadWith("access-log = ./-", 5);
  await holds("-", 3, 5);
});

test("a file that cannot be written stops the start, and check finds that without making one", async (t) => {
  const cwd = tempDir(t);
  const run = (path, ...words) =>
    runTurnout(["-p", freePort(), "--allow-direct", "--access-log", path, ...words], { cwd });
  for (const words of [[], ["check"]]) {
    const { status, stderr } = await run("absent/log", ...words);
    assert.deepEqual(
      [status, stderr],
      [1, "error: absent/log: cannot write the access log: there is no such directory; create it\n"],
    );
  }
  assert.equal((await run("log", "check")).status, 0);
  assert.ok(!existsSync(join(cwd, "log")));
});

test("a full disk stops no traffic, tears no line, and loses none that could wait", {
  ...needsSandbox,
  ...needs("mount"),
}, async (t) => {
  const disk = tempDir(t);
  await local.must(["mount", "-t", "tmpfs", "-o", "size=256k", "small", disk]);
  defer(t, () => local.must(["umount", "--lazy", disk]));
  const [path, filler] = [join(disk, "log"), join(disk, "filler")];
  const { turnout, logged } = await startRouted(t, { args: ["--access-log", path] });
  await visit(t, turnout);
  await logged(1, path);
  assert.throws(() => writeFileSync(filler, Buffer.alloc(1 << 20)), { code: "ENOSPC" });
  for (let count = 0; count < 150; count++) await visit(t, turnout);
  await turnout.waitForLog(/cannot write the access log.*no space left/);
  await eventually(() => readFileSync(path, "utf8").endsWith("}\n"));
  rmSync(filler);
  await logged(151, path);
  assert.equal(linesOf(path).length, 151);
});

test("a reader of standard output that stalls holds up neither traffic nor the exit, and the loss is counted", async (t) => {
  // Long lines, so that few connections fill the queue.
  const rules = `default require near or ${"x".repeat(50_000)}`;
  const { turnout } = await startRouted(t, { rules, args: ["--access-log", "-"] });
  const flood = async () => {
    turnout.child.stdout.pause();
    for (let count = 0; count < 120; count++) await visit(t, turnout);
  };
  await flood();
  await turnout.waitForLog("some are dropped");
  turnout.child.stdout.resume();
  let visits = 120;
  await eventually(async () => {
    await visit(t, turnout);
    visits++;
    return /"lost_before":[1-9]/.test(turnout.stdout);
  });
  await eventually(() => parseLines(turnout.stdout).reduce((sum, line) => sum + 1 + line.lost_before, 0) === visits);

  await flood();
  turnout.signal("SIGTERM");
  await eventually(() => turnout.child.exitCode === 0);
  turnout.child.stdout.resume();
  await turnout.exited;
  const lost = Number(/lost (\d+) lines in all/.exec(turnout.stderr)[1]);
  assert.equal(lost + parseLines(turnout.stdout).length, visits + 120);
});
