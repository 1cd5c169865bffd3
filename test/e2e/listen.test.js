// --listen and `turnout cert`.
import assert from "node:assert/strict";
import { X509Certificate } from "node:crypto";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { pinOf } from "../../dist/protocol/pin.js";
import {
  asked,
  assertEchoes,
  createLab,
  defineName,
  echo,
  freePort,
  local,
  needsSandbox,
  projectPath,
  runTurnout,
  socksConnect,
  startEcho,
  startInFront,
  startOrigin,
  startSocksUpstream,
  startTurnout,
  tempDir,
  tempFile,
  untilHungUp,
} from "../support/index.js";
import { head, readResponse, startExit } from "../support/proxy-client.js";

const at = (port) => ({ host: "127.0.0.1", port });

test("the documented commands make a second Turnout the exit of the first", needsSandbox, async (t) => {
  const { gateway, client, origin, site } = await createLab(t);
  const page = readFileSync(projectPath("docs/listeners.md"), "utf8");
  const [makeCert, server, home] = [...page.matchAll(/```sh\n(.*)\n```/g)].map(([, command]) => command);
  defineName("exit.example.com", gateway.ip4);
  await startEcho(t, { on: origin, host: site.ip4, port: 7 });
  const cwd = tempDir(t);
  const env = { PASSWORD: "a long secret", TURNOUT_TEST_DNS: `${site.ip4}:53` };
  const shell = (command) => [
    "sh",
    "-c",
    `turnout() { exec "$0" "${projectPath("bin/turnout.js")}" "$@"; }; ${command}`,
    process.execPath,
  ];

  const printed = await gateway.must(shell(makeCert), { cwd });
  env.PIN = /sha256\/\/\S+/.exec(printed)[0];
  assert.deepEqual(printed.match(/turnout --.*/g), [server, home.replace("$PIN", env.PIN)]);
  const exit = gateway.start(t, shell(server), { cwd, env });
  await exit.waitForLog("listening on https://[::]:443");
  const front = client.start(t, shell(home), { env });
  await front.waitForLog("listening on");
  await assertEchoes(await socksConnect(t, at(2080), { host: site.ip4, port: 7 }, { from: client }));
  assert.deepEqual([...exit.lines("secret"), ...front.lines("secret")], []);
});

test("cert writes a private key, and replaces nothing unless told to", async (t) => {
  const cwd = tempDir(t);
  const read = (name) => readFileSync(join(cwd, name), "utf8");
  const cert = (...args) => runTurnout(["cert", ...args], { cwd });
  assert.equal((await cert()).status, 2);
  assert.equal((await cert("--name", "a b")).status, 2);
  assert.equal((await cert("--name", "a.test", "--cert", "missing/x")).status, 1);
  assert.deepEqual(readdirSync(cwd), []);

  assert.ok((await cert("--name", "exit.test")).stdout.includes(pinOf(read("turnout.crt"))));
  assert.equal(new X509Certificate(read("turnout.crt")).checkHost("exit.test"), "exit.test");
  const key = read("turnout.key");
  assert.match((await cert("--name", "exit.test", "--cert", "other.crt")).stderr, /turnout.key exists.*--force/);
  assert.equal(read("turnout.key"), key);
  assert.equal(statSync(join(cwd, "turnout.key")).mode & 0o777, 0o600);

  assert.match((await cert("--name", "2001:db8::1", "--force")).stdout, /@\[2001:db8::1\]:443\?pin=/);
  assert.ok(new X509Certificate(read("turnout.crt")).checkIP("2001:db8::1"));
  assert.equal(statSync(join(cwd, "turnout.key")).mode & 0o777, 0o600);
  assert.deepEqual(readdirSync(cwd), ["turnout.crt", "turnout.key"]);
});

test("each listener speaks its own protocol, and rules and explain know its port", async (t) => {
  const upstream = await startSocksUpstream(t, { serve: echo });
  const [socks, http, forward, closed] = [freePort(), freePort(), freePort(), freePort()];
  const urls = [
    `socks5://:${socks}`,
    `http://127.0.0.1:${http}`,
    `tcp://:${forward}?to=db.test:5432`,
    `tcp://:${closed}?to=db.test:1`,
  ];
  const flags = [
    ...urls.flatMap((url) => ["--listen", url]),
    "--policy",
    tempFile(t, "rules", `listen port ${closed} reject\n`),
  ];
  const turnout = await startInFront(t, [upstream], flags, { port: null });

  await assertEchoes(await socksConnect(t, at(socks), { host: "a.test", port: 7 }));
  assert.equal((await readResponse(await local.connect(t, at(http), head("CONNECT b.test:7")))).status, 200);
  await assertEchoes(await local.connect(t, at(forward)));
  assert.equal((await untilHungUp(t, local, at(closed))).ending, "reset");
  await untilHungUp(t, local, at(socks), head("CONNECT b.test:7"));
  await assert.rejects(socksConnect(t, at(http), { host: "a.test", port: 7 }));
  assert.deepEqual(asked(upstream), ["a.test 7", "b.test 7", "db.test 5432"]);
  assert.deepEqual(turnout.lines("nothing listens"), []);

  const explain = async (url) =>
    JSON.parse((await runTurnout(["explain", "db.test:1", "--json", "--listen", url])).stdout);
  const { verdict, gateway } = await explain(urls[3]);
  assert.deepEqual([verdict, gateway.port, (await explain(urls[0])).verdict], ["reject", socks, "upstream"]);
});

test("a forwarded port may lead to loopback, and follows a reload; a new address waits", needsSandbox, async (t) => {
  const { gateway, client } = await createLab(t);
  const [first, second] = await Promise.all([1, 2].map(() => startOrigin(t, { on: gateway, host: "127.0.0.1" })));
  const config = tempFile(t, "turnout.ini", `allow-direct = true\nlisten = tcp://:22?to=${first.address}\n`);
  const turnout = await startTurnout(t, ["--config", config], { on: gateway, port: null });
  await client.connect(t, { host: gateway.ip4, port: 22 });
  await first.accept();
  writeFileSync(config, `allow-direct = true\nlisten = tcp://:22?to=${second.address}\nlisten = http://:8080\n`);
  turnout.signal("SIGHUP");
  await turnout.waitForLog(/--listen takes effect only after a restart/);
  await client.connect(t, { host: gateway.ip4, port: 22 });
  await second.accept();
});

test("a client that --allow refuses takes nobody's place", needsSandbox, async (t) => {
  const upstream = await startSocksUpstream(t, { serve: echo });
  const turnout = await startInFront(t, [upstream], ["--allow", "127.0.0.1", "--max-connections", 1]);
  const slow = await local.connect(t, turnout, [5, 1, 0]);
  await slow.read(2);
  await untilHungUp(t, local, { ...at(turnout.port), localAddress: "127.0.0.2" });
  slow.write([5, 1, 0, 3, 1, 97, 0, 7]);
  assert.deepEqual([...(await slow.read(2))], [5, 0]);
});

test("check binds the listeners, and names one that is taken without its password", async (t) => {
  const { port, cert, key } = await startExit(t);
  const check = (each, ...more) =>
    runTurnout(["check", "--allow-direct", ...more, "--listen", `https://a:secret@:${each}?cert=${cert}&key=${key}`]);
  const taken = await check(port);
  assert.equal(taken.status, 1);
  assert.match(taken.stderr, /^error: cannot listen on https:\/\/\[::\]:\d+: address already in use; stop/);
  assert.equal((await check(port, "--no-bind")).status, 0);
  assert.equal((await check(freePort())).status, 0);
});
