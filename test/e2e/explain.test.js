// All of these need the sandbox: outside it, the command would find whatever gateway this machine runs.
import assert from "node:assert/strict";
import { readFileSync, rmSync } from "node:fs";
import { Socket } from "node:net";
import { join } from "node:path";
import { test } from "node:test";
import { connectUnix } from "../../dist/net/host.js";
import {
  assertEchoes,
  asUser,
  eventually,
  freePort,
  local,
  needs,
  needsOpenClone,
  needsSandbox,
  projectPath,
  runTurnout,
  socksConnect,
  startTurnout,
  tempDir,
} from "../support/index.js";
import { refuseBefore, routeHook, startRouted } from "../support/routing.js";

const TURNOUT = [process.execPath, projectPath("bin/turnout.js")];
const needsUsers = { ...needsOpenClone(), ...needs("curl"), ...needsSandbox };

const run = (line, options) => runTurnout(["explain", ...line.split(" ")], options);
const curl = (port, path) => ["curl", "-si", "--abstract-unix-socket", `turnout/${port}`, `http://turnout${path}`];

async function explain(line, options) {
  const { status, stdout, stderr } = await run(`${line} --json`, options);
  assert.equal(status, 0, stderr);
  return JSON.parse(stdout);
}

test("from the files it prints what the manual shows", needsSandbox, async () => {
  const manual = readFileSync(projectPath("docs/monitoring.md"), "utf8");
  const [, line, expected] = /^\$ turnout (--config .* explain .*)\n([^`]*)/m.exec(manual);
  const { status, stdout, stderr } = await runTurnout(line.split(" "), { cwd: projectPath() });
  assert.deepEqual([status, stdout, stderr], [0, expected, ""]);
});

test("it gives each verdict with its cause", needsSandbox, async (t) => {
  const cwd = tempDir(t, {
    rules: "user nina and dst port 22 reject\ndst domain bücher.example direct\ndst ip 10.0.0.0/8 require none",
    script: routeHook(`if conn.alpn[1] == "h2" then return { "2", "x\\27[2J" } end
      if conn.dst_port == 1 then error("oops") end
      if conn.src_ip == "fd00::1" then return "direct" end`),
  });
  for (const [line, expected] of [
    ["a.test:22 --user nina", /rules:1 {2}user nina and dst port 22 {2}REJECT\n.*is not asked.*Result +rejected/s],
    ["BÜCHER.example", /Result +direct\nNote .*redirected connection to port 443; add --sniff 443/],
    ["bücher.example --dst-ip 10.0.0.1", /Result +fails: no upstream.*Left out +by the rules: 1, 2/s],
    ["bücher.example --dst-ip 10.0.0.1 --sniff 443", /rules:3 .*\n +rules:2 .*Result +direct\n$/s],
    ["10.0.0.1 --allow-direct", /Result +direct: no upstream may carry it/],
    ["--alpn h2 a.test", /script chose 2\n +ignored.*: x\\u001b\[2J\n.*1\. {2}2 .*Left out +by the script: 1/s],
    ["[2001:db8::1]:1", /Script +script:3: oops\n.*site 2001:db8::\/48\nUpstreams +1\. {2}1 /s],
    ["a.test --src fd00::1", /script returned "direct"\nResult +direct\n/],
  ]) {
    const { stdout, stderr } = await run(`--policy rules --route-script script -s 1,2 ${line}`, { cwd });
    assert.match(stdout, expected, stdout + stderr);
  }
});

test("mistakes name their fix", needsSandbox, async () => {
  for (const [line, status, expected] of [
    ["--json", 2, /write turnout explain HOST\[:PORT\]/],
    ["a.test b.test", 2, /unexpected argument "b.test"/],
    ["https://a.test/", 2, /HOST\[:PORT\]: .* is not valid; expected a name/],
    ["a.test --src laptop", 2, /--src: .*expected an IP address/],
    ["a.test", 1, /found no running gateway.*give --config/],
  ]) {
    const result = await run(line);
    assert.deepEqual([result.status, result.stdout], [status, ""], line);
    assert.match(result.stderr, expected);
  }
});

test(
  "a running gateway is found, and tells what it has learnt, whatever has become of its files",
  needsSandbox,
  async (t) => {
    const stats = freePort();
    const { turnout, a, b, cwd } = await startRouted(t, {
      rules: "default require near",
      args: ["--stats-bind", stats],
    });
    rmSync(join(cwd, "policy"));
    refuseBefore(a, b);
    await assertEchoes(await socksConnect(t, turnout, { host: "www.site.test", port: 80 }));

    const learnt = await explain("cdn.site.test");
    assert.deepEqual(learnt.gateway, { pid: turnout.pid, uid: 0, port: turnout.port });
    assert.deepEqual(learnt.rules, [{ file: "policy", line: 1, filter: "default", action: "REQUIRE near" }]);
    assert.deepEqual(learnt.excluded, [{ tag: "c", by: "rules" }]);
    const [first, second] = learnt.candidates.map(({ tag, standing, reasons }) => `${tag} ${standing}: ${reasons}`);
    assert.match(first, /^b good: the site's present exit,the site connects in \d+ ms/);
    assert.match(second, /^a avoided: failed or was outrun for this site/);
    assert.equal((await explain("other.test --policy absent")).candidates[0].tag, "a");
    assert.equal((await explain("cdn.site.test --offline --list list", { cwd })).candidates[0].tag, "a");
    assert.equal((await fetch(`http://127.0.0.1:${stats}/api/v1/explain?destination=site.test`)).status, 401);

    a.stop();
    await eventually(async () => {
      await assertEchoes(await socksConnect(t, turnout, { host: `${freePort()}.test`, port: 80 }));
      return /2\. +a +(doubted|out) .*connection refused/.test((await run("new.test")).stdout);
    });
  },
);

test("asking moves nothing, and a script can tell", needsSandbox, async (t) => {
  const script = routeHook(`if not conn.explain then turn = (turn or 0) + 1 end
    return { ({ "a", "b", "c" })[(turn or 0) + 1], "unknown" }`);
  const { turnout, a, b, c, logPath } = await startRouted(t, { script });
  const before = await explain("site.test");
  assert.deepEqual([before.script.tags, before.script.ignored], [["a"], ["unknown"]]);
  assert.deepEqual(await explain("site.test"), before);
  assert.deepEqual([a.sockets.size + b.sockets.size + c.sockets.size, turnout.lines("WARN")], [0, []]);
  assert.equal(readFileSync(logPath, "utf8"), "");
  await assertEchoes(await socksConnect(t, turnout, { host: "site.test", port: 80 }));
  assert.deepEqual((await explain("site.test")).script.tags, ["b"]);
});

test(
  "--port and --host choose among several, and one that is killed or draining is not found",
  needsSandbox,
  async (t) => {
    const [shared, second] = [freePort(), freePort()];
    const one = await startTurnout(t, ["--allow-direct", "-b", "127.0.0.1", "-p", second], { port: shared });
    const two = await startTurnout(t, ["--allow-direct", "-b", "127.0.0.2"], { port: shared });
    const { turnout: three } = await startRouted(t, { args: ["--drain", 600] });
    assert.match((await run("a.test")).stderr, /several gateways are running.*choose one with --port/);
    assert.match((await run(`-p ${shared} a.test`)).stderr, /choose one with --host/);
    assert.equal((await explain(`-p ${shared} -b 127.0.0.2 a.test`)).gateway.pid, two.pid);
    const { gateway, connection } = await explain(`-p ${second} a.test`);
    assert.deepEqual([gateway.pid, connection.listen_port], [one.pid, second]);
    assert.equal((await explain(`-p ${freePort()} --allow-direct a.test`)).gateway, null);

    await one.kill();
    await socksConnect(t, three, { host: "site.test", port: 80 });
    three.signal("SIGTERM");
    await three.waitForLog("stopping");
    assert.equal((await explain("a.test")).gateway.pid, two.pid);
  },
);

test("the socket takes root and the gateway's own user, and no other", needsUsers, async (t) => {
  const turnout = await startTurnout(t, ["--allow-direct"], { wrapper: asUser(1001) });
  const explainAs = (id) => local.run([...asUser(id), ...TURNOUT, "explain", "a.test"]);
  for (const id of [0, 1001]) assert.match((await explainAs(id)).stdout, /Source +the gateway .*user 1001/);
  const stranger = await explainAs(1002);
  assert.deepEqual([stranger.status, stranger.stdout], [1, ""]);
  assert.match(stranger.stderr, /belongs to user 1001; run this command as that user or as root/);

  const refused = await local.run([...asUser(1002), ...curl(turnout.port, "/api/v1/gateway")]);
  assert.doesNotMatch(refused.stdout, /200|pid/);
  await turnout.waitForLog("refused user 1002");
  assert.match(await local.must(curl(turnout.port, "/api/v1/gateway")), /200 OK.*"pid":/s);
  assert.match(
    await local.must(curl(turnout.port, "/api/v1/explain?destination=a&scr=::1")),
    / 400 .*unknown parameter/s,
  );
});

test("another user who has taken the name neither stops the gateway nor is asked anything", needsUsers, async (t) => {
  const port = freePort();
  const squat = `import { createServer } from "node:net";
    import { bindUnix } from ${JSON.stringify(projectPath("dist/net/host.js"))};
    const hear = (client) => client.on("data", () => console.log("asked")).on("close", () => console.log("left"));
    createServer(hear).listen({ fd: bindUnix("@turnout/${port}") }, () => console.log("ready"));`;
  const squatter = local.start(t, [...asUser(1002), process.execPath, "--input-type=module", "-e", squat]);
  await squatter.waitForLog("ready");
  const turnout = await startTurnout(t, ["--allow-direct"], { port });
  const { stdout, stderr } = await run("a.test --json");
  assert.equal(JSON.parse(stdout).gateway.pid, turnout.pid);
  assert.match(stderr, /^warning: passed over .*user 1002, who does not listen on port/);
  await squatter.waitForLog("left");
  assert.deepEqual(squatter.lines("asked"), []);
});

test("a client that stays connected to the socket does not delay the exit", needsSandbox, async (t) => {
  const turnout = await startTurnout(t, ["--allow-direct"]);
  const client = new Socket({ fd: connectUnix(`@turnout/${turnout.port}`), readable: true, writable: true });
  t.after(() => client.destroy());
  client.on("error", () => {}).write("GET /api/v1/gateway HTTP/1.1\r\nHost: turnout\r\n\r\n");
  await eventually(() => client.read());
  turnout.signal("SIGTERM");
  await eventually(() => turnout.status === 0, "the exit", 20_000);
});
