// A tunnel through deaths, reloads and moves.
import assert from "node:assert/strict";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import {
  AS_NOBODY,
  assertEchoes,
  createLab,
  defineName,
  eventually,
  listen,
  local,
  needs,
  needsRoot,
  noise,
  runTurnout,
  socksConnect,
  tempDir,
} from "../support/index.js";
import { addSecondWan, countSent, startGreeter, startWithFiles, TCP_OF_SOCKETS } from "../support/links.js";
import { enginesOf, needsWireGuard, pathOf, startWireGuard } from "../support/wireguard.js";

const options = { ...needsWireGuard, ...needs("nft", "nftables") };
// The kernel's engine is no process, and so can be neither killed nor counted.
const LIST = "[vpn]\nurl = wireguard://wg0.conf?engine=wireguard-go\n";
const isRunning = (pid) => /\) [^Z]/.test(readIfThere(`/proc/${pid}/stat`));

function readIfThere(path) {
  try {
    return readFileSync(path, "utf8");
  } catch {
    return "";
  }
}

async function running(t, { own, peer, flags, ...how } = {}) {
  const lab = await createLab(t);
  const server = await startWireGuard(t, { on: lab.origin });
  const { port } = await startGreeter(t, lab.origin, "first");
  const files = { "list.ini": LIST, "wg0.conf": server.file(own, peer?.(server, lab)) };
  const turnout = await startWithFiles(t, lab, files, flags, how);
  async function reload(changed) {
    for (const [name, text] of Object.entries(changed)) writeFileSync(join(turnout.folder, name), text);
    const count = turnout.lines("reloaded").length;
    turnout.signal("SIGHUP");
    await turnout.waitForLog("reloaded", count + 1);
  }
  return { ...lab, server, port, turnout, reload, open: () => turnout.open(lab.site.ip4, port) };
}

/** A folder for PATH with every program but those `without`. */
function toolsWithout(t, ...without) {
  const folder = join(tempDir(t), "bin");
  mkdirSync(folder);
  const tools = ["ip", "wg", "wireguard-go", "nsenter", "setpriv", "unshare", "mount", "sh", "cat", "true"];
  for (const tool of tools.filter((name) => !without.includes(name))) symlinkSync(pathOf(tool), join(folder, tool));
  return folder;
}

test(
  "a dead engine is restarted with back-off, its flows go on, and nothing takes the default route",
  options,
  async (t) => {
    const folder = tempDir(t);
    const broken = join(folder, "broken");
    const script = `#!/bin/sh\n[ -e ${broken} ] && echo out of order && exit 1\nexec ${pathOf("wireguard-go")} "$@"\n`;
    writeFileSync(join(folder, "wireguard-go"), script, { mode: 0o755 });
    const { gateway, origin, site, turnout, open } = await running(t, {
      env: { PATH: `${folder}:${process.env.PATH}` },
      flags: ["--log-level", "debug"],
    });
    const leaked = await countSent(gateway, `oifname wan0 ${TCP_OF_SOCKETS}`);
    const sockets = [];
    const quiet = await listen(t, (socket) => sockets.push(socket), { on: origin, host: site.ip4 });
    const [upload, download] = [await open(), await socksConnect(t, turnout, quiet, { from: gateway })];

    writeFileSync(broken, "");
    process.kill(enginesOf(turnout)[0], "SIGKILL");
    await turnout.waitForLog("wireguard-go ended: it got SIGKILL; starting again in 0.25 s");
    upload.write("sent meanwhile");
    for (let tries = 0; tries < 3; tries++) await assert.rejects(open(), { code: 1 });
    await turnout.waitForLog("vpn is set aside: its tunnel is down");
    await turnout.waitForLog("out of order; starting again in 1 s");
    await local.must(["rm", broken]);

    await turnout.waitForLog("started on wireguard-go", 2);
    sockets[0].write("from afar");
    assert.equal(String(await download.read(9)), "from afar");
    assert.equal(String(await upload.read(14)), "sent meanwhile");
    await assertEchoes(await open());
    assert.equal(await leaked(), 0);
  },
);

test("an endpoint's name is resolved again when the tunnel goes quiet", options, async (t) => {
  defineName("vpn.test", "198.51.100.2");
  const lab = await running(t, { peer: ({ port }) => ({ Endpoint: `vpn.test:${port}` }), flags: ["--max-wait", 25] });
  const { server, port, turnout, open } = lab;
  assert.match((await open()).greeting, /^first/);
  const second = await addSecondWan(t, lab);
  await startWireGuard(t, { on: second, port: server.port, keys: server.keys });
  await startGreeter(t, second, "second", port);
  const hosts = join(process.env.TEST_SANDBOX, "hosts");
  writeFileSync(hosts, readFileSync(hosts, "utf8").replace("198.51.100.2 vpn.test", `${second.ip4} vpn.test`));
  await server.stop();
  assert.match((await open()).greeting, /^second/);
  await turnout.waitForLog(`vpn.test is now ${second.ip4}`);
});

test("an endpoint's name that does not resolve at first is asked for again", options, async (t) => {
  const { origin, turnout, open } = await running(t, { peer: ({ port }) => ({ Endpoint: `late.test:${port}` }) });
  const first = open().catch(() => {});
  await turnout.waitForLog(/late.test:\d+: the name does not resolve/);
  defineName("late.test", origin.ip4);
  await first;
  await assertEchoes(await eventually(open));
});

test(
  "a reload keeps a tunnel that is the same, and hands its flows to new settings for its key",
  options,
  async (t) => {
    const { server, turnout, reload, open } = await running(t, { own: { ListenPort: 4500 } });
    const flow = await open();
    const engines = enginesOf(turnout);
    await reload({});
    await reload({
      "list.ini": LIST.replace("vpn", "renamed"),
      "wg0.conf": `# a note\n${server.file({ ListenPort: 4500 })}`,
    });
    await assertEchoes(await open());
    assert.deepEqual(enginesOf(turnout), engines);

    await reload({ "wg0.conf": server.file({ ListenPort: 4500, MTU: 1300 }) });
    await assertEchoes(await open());
    await assertEchoes(flow, noise(100_000));
    assert.deepEqual([enginesOf(turnout).length, isRunning(engines[0])], [1, false]);
    assert.deepEqual(turnout.lines("WARN"), []);
  },
);

test("a replaced tunnel gives up its port, and lasts until its flows have ended", options, async (t) => {
  const lab = await running(t, { own: { ListenPort: 4500 } });
  const { port, turnout, reload, open } = lab;
  const descriptors = turnout.descriptors();
  const old = await open();
  const second = await addSecondWan(t, lab);
  const other = await startWireGuard(t, { on: second });
  await startGreeter(t, second, "second", port);
  await reload({ "wg0.conf": other.file({ ListenPort: 4500 }) });
  const fresh = await open();
  assert.match(fresh.greeting, /^second/);
  assert.equal(await other.clientEndpoint(), `${second.wan.ip4}:4500`);

  await reload({ "list.ini": "[none]\nurl = socks5://127.0.0.1:1\n" });
  for (const [flow, left] of [
    [old, 1],
    [fresh, 0],
  ]) {
    const bytes = noise(1 << 20);
    flow.end(bytes);
    assert.ok((await flow.readAll()).equals(bytes));
    await eventually(() => enginesOf(turnout).length === left);
  }
  // One is kept for the host's own namespace.
  await eventually(() => turnout.descriptors() <= descriptors + 1);
});

test("a port that is taken is named", options, async (t) => {
  const { gateway, turnout, open } = await running(t, { own: { ListenPort: 4500 } });
  const holder = gateway.start(t, [
    process.execPath,
    "-e",
    "dgram.createSocket('udp4').bind(4500, () => console.log('bound'))",
  ]);
  await holder.waitForLog("bound");
  await assert.rejects(open(), { code: 1 });
  await turnout.waitForLog("UDP port 4500 is taken; remove ListenPort");
  await holder.kill();
  await assertEchoes(await eventually(open));
});

for (const signal of ["SIGKILL", "SIGTERM"]) {
  test(`after ${signal} no interface, rule, socket, file or process remains`, options, async (t) => {
    const { gateway, turnout, open } = await running(t, { flags: ["--drain", 20] });
    const commands = [
      "ip -o link",
      "ip rule",
      "ip -4 route show table all",
      "ip netns",
      "nft list ruleset",
      "ss -Huan",
    ];
    const script = `${commands.join("; ")}; ls ${turnout.folder}; ls -d /run/wireguard/turnout*; grep turnout /proc/mounts; true`;
    const state = () => gateway.must(["sh", "-c", script]);
    const before = await state();
    const flow = await open();
    const [engine] = enginesOf(turnout);
    assert.notEqual(await state(), before);
    turnout.signal(signal);
    if (signal === "SIGTERM") {
      await turnout.waitForLog("stopping");
      flow.end("last words");
      assert.equal(String(await flow.readAll()), "last words");
    }
    await eventually(() => turnout.status !== undefined && !isRunning(engine));
    await eventually(async () => (await state()) === before);
  });
}

test("a user with the documented capabilities runs a tunnel", { ...needsRoot, ...options }, async (t) => {
  // The last is for a clone or a /dev/net/tun that only root may use.
  const capabilities = "+net_admin,+sys_admin,+sys_chroot,+dac_override";
  const { turnout, open } = await running(t, {
    wrapper: [...AS_NOBODY, `--inh-caps=${capabilities}`, `--ambient-caps=${capabilities}`],
  });
  await assertEchoes(await open());
  const [engine] = enginesOf(turnout);
  assert.ok(isRunning(engine));
  await turnout.kill();
  await eventually(() => !isRunning(engine));
});

test("check names a missing tool or privilege and its fix, and starts nothing", options, async (t) => {
  const lab = await createLab(t);
  const server = await startWireGuard(t, { on: lab.origin });
  const sent = await countSent(lab.gateway, "meta l4proto udp");
  const cwd = tempDir(t, { "list.ini": LIST, "wg0.conf": server.file() });
  const check = (more) => runTurnout(["check", "--no-bind", "--list", "list.ini"], { on: lab.gateway, cwd, ...more });
  const without = (capability) => ({ wrapper: ["setpriv", `--bounding-set=-${capability}`] });
  const lacking = (tool) => ({ wrapper: ["env", `PATH=${toolsWithout(t, tool)}`] });
  for (const [more, complaint] of [
    [lacking("wg"), /needs wg; run "apt install wireguard-tools"/],
    [lacking("wireguard-go"), /needs wireguard-go; run "apt install wireguard-go"/],
    [without("sys_admin"), /needs CAP_SYS_ADMIN; use sudo, .*--cap-add SYS_ADMIN/],
    [without("net_admin"), /needs CAP_NET_ADMIN; /],
  ]) {
    const { status, stderr } = await check(more);
    assert.equal(status, 1);
    assert.match(stderr, complaint);
  }
  assert.equal((await check()).status, 0);
  assert.equal(await sent(), 0);
});
