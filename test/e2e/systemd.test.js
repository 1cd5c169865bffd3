import assert from "node:assert/strict";
import { readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import {
  assertEchoes,
  echo,
  eventually,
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
import { needsNotifySocket, startNotifySocket } from "../support/notify.js";

const UNIT = readFileSync(projectPath("deploy/turnout.service"), "utf8");
const SITE = { host: "site.test", port: 80 };
const needsSystemd = needs("systemd-analyze", "systemd");
const needsService = { ...needsSandbox, ...needsNotifySocket };

/** One of the unit's commands. Their form leaves systemd nothing to expand or unescape. */
function unitCommand(key) {
  return new RegExp(`^${key}=:(/bin/sh) (-f?c) '([^'%\\\\]*)'$`, "m").exec(UNIT.replaceAll("\\\n", " ")).slice(1);
}

/** Runs ExecStart with `variables`, and with this clone as the `turnout` on PATH. */
async function startUnit(t, variables) {
  const bin = tempDir(t);
  symlinkSync(projectPath("bin/turnout.js"), join(bin, "turnout"));
  const PATH = `${bin}:${dirname(process.execPath)}:${process.env.PATH}`;
  const env = { HOST: undefined, PORT: undefined, PATH, TURNOUT_TEST_DNS: "127.0.0.1:53", ...variables };
  const service = local.start(t, unitCommand("ExecStart"), { env });
  await service.waitForLog("listening on");
  return service;
}

test("systemd finds no fault in the unit, with or without the lines for --mark", needsSystemd, async (t) => {
  for (const text of [UNIT, UNIT.replace(/^#(?=\w+=)/gm, "")]) {
    const run = await local.run(["systemd-analyze", "verify", "--man=no", tempFile(t, "turnout.service", text)]);
    assert.deepEqual([run.status, run.lines("turnout.service")], [0, []]);
  }
});

test("the unit runs, reloads and stops with the example variables", needsService, async (t) => {
  const file = readFileSync(projectPath("deploy/turnout.env"), "utf8");
  const variables = Object.fromEntries([...file.matchAll(/^(\w+)="(.*)"$/gm)].map((match) => match.slice(1)));
  assert.deepEqual(Object.keys(variables), ["HOST", "PORT", "PROXY_LIST", "WEB_BIND", "DAEMON_ARGS"]);
  const upstream = await startSocksUpstream(t, { serve: echo });
  const list = tempFile(t, "my list.ini", `${upstream.section("a")}[dead]\naddress = 127.0.0.1:1\nprotocol = http\n`);
  const socket = await startNotifySocket(t);
  const systemd = { NOTIFY_SOCKET: socket.address, WATCHDOG_USEC: "300000" };
  const service = await startUnit(t, { ...variables, PROXY_LIST: list, ...systemd });
  const states = () => socket.messages().flatMap((text) => /^(READY|RELOADING|STOPPING)=1/.exec(text)?.[1] ?? []);
  const told = (message) => eventually(() => socket.messages().includes(message), message);
  const reload = () => local.must(unitCommand("ExecReload"), { env: { MAINPID: String(service.pid) } });

  await told("READY=1");
  await assertEchoes(await socksConnect(t, { host: "::1", port: 2080 }, SITE));
  assert.equal((await fetch("http://127.0.0.1:8080/status")).status, 200);
  await told("STATUS=serving (1/2 upstream proxies up)");
  await told("WATCHDOG=1");

  writeFileSync(list, upstream.section("a"));
  await reload();
  await told("STATUS=serving (1/1 upstream proxies up)");
  await eventually(() => states().length === 3);
  // systemd waits for READY=1 after a reload that failed, too.
  writeFileSync(list, "[broken");
  await reload();
  await eventually(() => states().length === 5);

  service.signal("SIGTERM");
  await told("STOPPING=1");
  assert.deepEqual(states(), ["READY", "RELOADING", "READY", "RELOADING", "READY", "STOPPING"]);
});

test("DAEMON_ARGS may name another variable, quote a word and stand alone", async (t) => {
  const [port, statsPort] = [freePort(), freePort()];
  const list = tempFile(t, "my list.ini", (await startSocksUpstream(t, { serve: echo })).section("a"));
  const DAEMON_ARGS = `--stats-bind \${WEB_BIND} -p ${port} --list '${list}'`;
  await startUnit(t, { WEB_BIND: `[::1]:${statsPort}`, PROXY_LIST: "", DAEMON_ARGS });
  await assertEchoes(await socksConnect(t, { host: "127.0.0.1", port }, SITE));
  assert.equal((await fetch(`http://[::1]:${statsPort}/version`)).status, 200);
});

test("--mark needs no capability but the one that the unit names", needsSandbox, async (t) => {
  const [, capability] = /^#AmbientCapabilities=CAP_(\w+)$/m.exec(UNIT);
  const wrapper = ["setpriv", "--no-new-privs", `--bounding-set=-all,+${capability.toLowerCase()}`];
  const upstream = await startSocksUpstream(t, { serve: echo });
  const turnout = await startTurnout(t, ["--socks5", upstream.address, "--mark", 255], { wrapper });
  await assertEchoes(await socksConnect(t, turnout, SITE));
});
