import assert from "node:assert/strict";
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import {
  defer,
  eventually,
  freePort,
  local,
  needsSandbox,
  needsTerminal,
  openTerminal,
  projectPath,
  runTurnout,
  startTurnout,
  tempDir,
} from "../support/index.js";

const TURNOUT = [process.execPath, projectPath("bin/turnout.js")];
const DIRECT = ["--allow-direct", "--test-dns", "127.0.0.1:53"];
const read = (path) => readFileSync(path, "utf8");
const exitsWell = (program) => eventually(() => program.child.exitCode === 0, "the exit");

/** With these, each connection is logged in a line of 3 kB, most of which is the script's path. */
function talkative(t) {
  const script = `${`${"x".repeat(250)}/`.repeat(12)}route.lua`;
  const folder = tempDir(t, { [script]: "function route() return 42 end" });
  return [...DIRECT, "--route-script", join(folder, script), "--log-level", "debug"];
}

/** Each must be answered, which a gateway that waits for its log would not do. */
async function visit(port, times, to = 9) {
  for (let count = 0; count < times; count++) {
    const socket = await local.openSocket({ host: "127.0.0.1", port }, `CONNECT 127.0.0.1:${to} HTTP/1.1\r\n\r\n`);
    assert.match(String(await eventually(() => socket.read())), /^HTTP\/1.1 [45]/);
    socket.destroy();
  }
}

test("the journal gets priorities and no time, but only if it really is standard error", async (t) => {
  const asJournal = ["sh", "-c", 'JOURNAL_STREAM=$(stat -Lc %d:%i /proc/$$/fd/2) exec "$@"', "sh"];
  const turnout = await startTurnout(t, DIRECT, { wrapper: asJournal, env: { TURNOUT_TYPO: "1" } });
  assert.match(turnout.stderr, /^<4>TURNOUT_TYPO is not a setting.*\n<6>listening on /m);
  const second = await runTurnout([...DIRECT, "-p", turnout.port], { wrapper: asJournal });
  assert.equal(second.status, 1);
  assert.match(second.stderr, /^<3>cannot listen on .*\n$/);
  assert.match((await runTurnout(["--probe", "x"], { wrapper: asJournal })).stderr, /^<3>error: --probe/);
  const inherited = await startTurnout(t, DIRECT, { env: { JOURNAL_STREAM: "8:1" } });
  assert.match(inherited.stderr, /^\d{4}-\d\d-\d\dT[\d:.]+Z INFO {2}listening on /m);
});

test("every line is JSON, and what was left out is counted at exit", needsSandbox, async (t) => {
  const turnout = await startTurnout(t, [...talkative(t), "--log-level", "info", "--log-format", "json"]);
  await visit(turnout.port, 5);
  turnout.signal("SIGTERM");
  await turnout.exited;
  const lines = turnout.lines().map((line) => JSON.parse(line));
  for (const line of lines) assert.deepEqual(Object.keys(line), ["v", "time", "level", "message"]);
  assert.ok(
    lines.some(({ message }) => /^left out 4 more like this: .*xxx/.test(message)),
    turnout.stderr,
  );
});

test("each reload is logged, however many there are", async (t) => {
  const turnout = await startTurnout(t, DIRECT);
  for (let count = 1; count <= 12; count++) {
    turnout.signal("SIGHUP");
    await turnout.waitForLog("INFO  reloaded", count);
  }
});

test(
  "a pipe that stalls holds up neither traffic nor the exit, and loses what is too much",
  needsSandbox,
  async (t) => {
    const turnout = await startTurnout(t, talkative(t));
    turnout.child.stderr.pause();
    await visit(turnout.port, 700);
    turnout.child.stderr.resume();
    await turnout.waitForLog(/WARN {2}the log lost \d+ lines/);
    turnout.child.stderr.pause();
    await visit(turnout.port, 200);
    turnout.signal("SIGTERM");
    await exitsWell(turnout);
  },
);

test("a terminal gets short times and colours, and Ctrl-S does not stop traffic", {
  ...needsTerminal,
  ...needsSandbox,
}, async (t) => {
  const port = freePort();
  const terminal = await openTerminal(t, ["bash", "--norc"]);
  await terminal.enter(`clear; NO_COLOR=1 turnout -p ${port} ${DIRECT.join(" ")}`);
  await terminal.shows(/^\d\d:\d\d:\d\d INFO {2}listening on/m);
  assert.ok(!(await terminal.screen("-e")).includes("\x1b["));
  await terminal.press("C-c");
  await terminal.shows(/INFO {2}stopping.*\n.*[#$]\n/);
  await terminal.enter(`clear; turnout -p ${port} ${talkative(t).join(" ")}`);
  await terminal.shows((screen) => screen.includes("listening on") && !screen.includes("stopping"));
  assert.ok((await terminal.screen("-e")).includes("\x1b[32mINFO"));
  await terminal.press("C-s");
  await visit(port, 50);
  await visit(port, 1, 7);
  assert.doesNotMatch(await terminal.screen(), /127.0.0.1:7:/);
  await terminal.press("C-q");
  await terminal.shows(/127.0.0.1:7:/);
});

test("a daemon logs to its file, and opens it again even if the reload fails", async (t) => {
  const cwd = tempDir(t, { "turnout.ini": "log-file = log\ndaemonize = yes" });
  const path = join(cwd, "log");
  const args = [...DIRECT, "-p", freePort(), "-c", join(cwd, "turnout.ini")];
  const { status, stdout, stderr } = await runTurnout(args);
  assert.deepEqual([status, stderr], [0, ""]);
  const pid = Number(stdout);
  let isStopped = false;
  defer(t, () => isStopped || process.kill(pid, "SIGKILL"));
  await eventually(() => /Z INFO {2}listening on/.test(read(path)));
  assert.equal(statSync(path).mode & 0o007, 0);

  assert.match((await runTurnout(args)).stderr, /^error: cannot listen on/);
  assert.match(read(path), /ERROR cannot listen on/);

  renameSync(path, `${path}.1`);
  writeFileSync(join(cwd, "turnout.ini"), "nonsense = 1");
  process.kill(pid, "SIGHUP");
  await eventually(() => read(path).includes("ERROR reload failed"));
  process.kill(pid, "SIGTERM");
  isStopped = await eventually(() => read(path).includes("INFO  stopping"));
  assert.doesNotMatch(read(`${path}.1`), /reload|stopping/);
});

test("a log file that cannot be made stops the start and fails the check", async (t) => {
  const cwd = tempDir(t);
  for (const command of [[], ["check"]]) {
    const { status, stderr } = await runTurnout([...command, ...DIRECT, "-p", freePort(), "--log-file", "no/log"], {
      cwd,
    });
    assert.equal(status, 1);
    assert.match(stderr, /^error: no\/log: cannot write the log: there is no such directory; create it$/m);
  }
  assert.equal((await runTurnout(["check", ...DIRECT, "--log-file", "log"], { cwd })).status, 0);
  assert.equal(existsSync(join(cwd, "log")), false);
});

test("on a full disk traffic goes on, and the lines follow when there is room", needsSandbox, async (t) => {
  const disk = join(process.env.TEST_SANDBOX, "disk");
  mkdirSync(disk);
  await local.must(["mount", "-t", "tmpfs", "-o", "size=256k", "tmpfs", disk]);
  writeFileSync(join(disk, "filler"), Buffer.alloc(248 * 1024));
  const [port, path] = [freePort(), join(disk, "log")];
  const turnout = local.start(t, [...TURNOUT, "-p", String(port), ...talkative(t), "--log-file", path]);
  await eventually(() => read(path).includes("listening on"));
  await visit(port, 10);
  await turnout.waitForLog(/WARN {2}cannot write the log, and will keep trying: .*no space/i);
  await visit(port, 10);
  rmSync(join(disk, "filler"));
  turnout.signal("SIGHUP");
  await eventually(() => read(path).includes("reloaded"));
  assert.ok(read(path).match(/x{250}.*\n/g).length >= 20);
  assert.doesNotMatch(read(path), /^(?!\d{4}-\d\d-\d\dT).+/m);
  turnout.signal("SIGTERM");
  await exitsWell(turnout);
});

test("a crash is in the log file, after the line that was logged just before it", async (t) => {
  const fault = `import(${JSON.stringify(projectPath("dist/observe/log.js"))}).then(({ log }) => {
    log.info("last words");
    throw new Error("a fault");
  })`;
  const cwd = tempDir(t, { "fault.cjs": `process.on("SIGUSR2", () => ${fault});` });
  const command = [TURNOUT[0], "--require", "./fault.cjs", TURNOUT[1], ...DIRECT, "--log-file", "log"];
  const turnout = local.start(t, [...command, "-p", String(freePort())], { cwd });
  await eventually(() => read(join(cwd, "log")).includes("listening on"));
  turnout.signal("SIGUSR2");
  assert.equal(await turnout.exited, 1);
  assert.match(read(join(cwd, "log")), /last words\n.*ERROR crashed: Error: a fault.*fault.cjs:3.*\n$/);
});
