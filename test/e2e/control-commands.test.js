// All of these need the sandbox: outside it, a command would find whatever gateway this machine runs.
import assert from "node:assert/strict";
import { appendFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import {
  assertEchoes,
  echo,
  eventually,
  freePort,
  local,
  needsRoot,
  needsSandbox,
  projectPath,
  runTurnout,
  socksConnect,
  startSocksUpstream,
  startTurnout,
  startWithApi,
  TOKEN,
  tempFile,
} from "../support/index.js";
import { startRouted } from "../support/routing.js";
import { asNobody } from "../support/run.js";

const TURNOUT = [process.execPath, projectPath("bin/turnout.js")];

async function run(...args) {
  const { status, stdout, stderr } = await runTurnout(args);
  return { status, stdout, stderr };
}

async function succeed(...args) {
  const { status, stdout, stderr } = await run(...args);
  assert.equal(status, 0, stderr);
  return stdout;
}

async function assertFails(args, status, pattern) {
  const result = await run(...args);
  assert.equal(result.status, status, result.stderr);
  assert.match(result.stderr, pattern);
}

async function visit(t, turnout, host) {
  const wire = await socksConnect(t, turnout, { host, port: 80 });
  await assertEchoes(wire);
  return wire;
}

/** A connection that stays open. */
const hold = (t, turnout, host) => socksConnect(t, turnout, { host, port: 80 });

test("with no gateway, several, or another user's, a command says what to do", needsSandbox, async (t) => {
  await assertFails(["status"], 3, /^error: no gateway is running.*start one/);
  const one = await startTurnout(t, ["--allow-direct", "-b", "127.0.0.1"]);
  await assertFails(["stop", "-p", freePort()], 3, /no gateway is running on port \d+; .*--port/);
  await assertFails(["stop", "-b", "127.0.0.2"], 3, /no gateway is running on 127.0.0.2; /);
  await assertFails(["stop", "-c", tempFile(t, "other.ini", `host = ::1\nport = ${one.port}`)], 3, /on ::1 port/);
  const two = await startTurnout(t, ["--allow-direct"]);
  await assertFails(["stop"], 2, /several gateways are running.*choose one with --port/);
  assert.equal(JSON.parse(await succeed("status", "--json", "-p", two.port)).pid, two.pid);
  assert.equal(one.status, undefined);
});

test("another user is told to become root", { ...needsRoot, ...needsSandbox }, async (t) => {
  await startTurnout(t, ["--allow-direct"]);
  const { status, stdout, stderr } = await local.run([...(await asNobody()), "token"]);
  assert.deepEqual([status, stdout], [1, ""]);
  assert.match(stderr, /^error: .*belongs to user 0; run this command as that user or as root\n$/);
});

test("drain and pin steer new connections, and status tells when no upstream is left", needsSandbox, async (t) => {
  const { turnout, a, b, c } = await startRouted(t, { args: ["--strategy", "ordered"] });
  const counts = () => [a, b, c].map(({ requests }) => requests.length);
  assert.match(await succeed("drain", "-p", turnout.port, "a"), /^a is drained/);
  await visit(t, turnout, "one.test");
  assert.equal(await succeed("pin", "c"), "c is pinned\n");
  await visit(t, turnout, "two.test");
  assert.deepEqual(counts(), [0, 1, 1]);
  const shown = await succeed("status");
  assert.match(shown, new RegExp(`^Turnout \\S+ is serving on port ${turnout.port}: process ${turnout.pid}, `));
  assert.match(shown, /^c +good,pinned .*^a +drained .*gets no new connections/ms);
  await Promise.all([succeed("unpin"), succeed("undrain", "a")]);
  await visit(t, turnout, "three.test");
  assert.deepEqual(counts(), [1, 1, 1]);
  await assertFails(["pin", "d"], 1, /^error: no upstream has the tag "d"; the tags are: a, b, c\n$/);
  await assertFails(["drain"], 2, /write turnout drain TAG/);
  await Promise.all(["a", "b", "c"].map((tag) => succeed("drain", tag)));
  assert.equal((await run("status")).status, 4);
});

test(
  "probe fails unless each answers, and a gateway whose only upstream is dead is not well",
  needsSandbox,
  async (t) => {
    const upstream = await startSocksUpstream(t);
    await startTurnout(t, ["--list", tempFile(t, "list", upstream.section("only")), "--max-wait", 20]);
    assert.match(await succeed("probe", "only"), /^only answered in [\d.]+ ms\n$/);
    upstream.stop();
    const { status, stdout, stderr } = await run("probe");
    assert.deepEqual([status, stdout], [1, "0 of 1 upstream answered\n"]);
    assert.match(stderr, /^warning: only failed: .*refused/);
    await run("probe");
    await run("probe");
    const after = await run("status");
    assert.equal(after.status, 4, after.stdout);
  },
);

test("connections are searched, limited and closed", needsSandbox, async (t) => {
  const { turnout } = await startRouted(t, { rules: "dst domain far.test require far" });
  assert.equal(await succeed("connections"), "no connection is open\n");
  await hold(t, turnout, "near.test");
  const far = await hold(t, turnout, "www.far.test");
  const listed = await succeed("connections", "-p", turnout.port, "FAR.test", "127.0.0.1");
  const [, id] = /^ *ID .*\n *(\d+) +tcp +127.0.0.1:\d+ +www.far.test:80 +c .* policy:1\n$/.exec(listed);
  const newest = await run("connections", "--sort", "newest", "--limit", 1);
  assert.match(newest.stdout, /far.test/);
  assert.match(newest.stderr, /only 1 of 2 are listed/);
  assert.match(await succeed("close", id), /^closed connection/);
  await eventually(() => far.ending);
  await assertFails(["close", id], 1, /is not open/);
  const { connections } = JSON.parse(await succeed("connections", "--json"));
  assert.deepEqual(
    connections.map(({ domain }) => domain),
    ["near.test"],
  );
});

test("reload prints its outcome, and status remembers a failure", needsSandbox, async (t) => {
  const { cwd } = await startRouted(t, { rules: "" });
  appendFileSync(join(cwd, "policy"), "default require nowhere\n");
  const done = await run("reload");
  assert.deepEqual([done.status, done.stdout], [0, "reloaded: 3 upstreams, 1 rule\n"]);
  assert.match(done.stderr, /^warning: policy:1: no upstream meets/);
  writeFileSync(join(cwd, "policy"), "nonsense\n");
  await assertFails(["reload"], 1, /^error: reload failed, so the old settings stay in force: policy:1/);
  assert.match(await succeed("status"), /ago, reload failed.*policy:1/);
});

test("stop waits for the drain, or for as long as it is told", needsSandbox, async (t) => {
  const upstream = await startSocksUpstream(t, { serve: echo });
  const start = async () => {
    const port = freePort();
    const args = ["-p", port, "-s", upstream.port, "--probe", 0, "--max-wait", 20, "--drain", 600];
    const gateway = local.start(t, [...TURNOUT, ...args.map(String)]);
    await gateway.waitForLog("listening on");
    return [gateway, await hold(t, { host: "127.0.0.1", port }, "site.test")];
  };
  const [gateway, open] = await start();
  const stop = local.start(t, [...TURNOUT, "stop"]);
  await stop.waitForLog("for 1 open connection");
  await assertFails(["status"], 3, /no gateway/);
  assert.equal(stop.status, undefined);
  await assertEchoes(open);
  open.close();
  assert.deepEqual([await stop.exited, stop.lines().at(-1), await gateway.exited], [0, "stopped", 0]);
  const [slow] = await start();
  await assertFails(["stop", "--wait", 0.1], 1, new RegExp(`still stopping after 0.1 s; "kill ${slow.pid}"`));
});

test("token prints what a script needs", needsSandbox, async (t) => {
  const { stats, port } = await startWithApi(t, [await startSocksUpstream(t)]);
  assert.equal(await succeed("token"), `${TOKEN}\n`);
  assert.equal(await succeed("token", "--link", "-p", port), `http://127.0.0.1:${stats.port}/#token=${TOKEN}\n`);
  const bare = await startTurnout(t, ["--allow-direct", "--state-dir", "none"]);
  await assertFails(["token", "--link", "-p", bare.port], 1, /no link.*--stats-bind/);
});

test("a reader that has left is no error, and top says that it needs a terminal", needsSandbox, async (t) => {
  await startTurnout(t, ["--allow-direct"]);
  const status = local.start(t, [...TURNOUT, "status"]);
  status.child.stdout.destroy();
  assert.deepEqual([await status.exited, status.stderr], [0, ""]);
  await assertFails(["top"], 1, /^error: "turnout top" needs a terminal; .*"turnout status"/);
});
