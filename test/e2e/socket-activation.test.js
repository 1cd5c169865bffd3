import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import {
  assertEchoes,
  asUser,
  createHost,
  createLab,
  echo,
  firewalls,
  freePort,
  HEDGES_HELD_BACK,
  local,
  makeCertificate,
  needs,
  needsOpenClone,
  needsSandbox,
  openUdp,
  projectPath,
  REDIRECT_PORT,
  runTurnout,
  socksConnect,
  socksHandshake,
  startEcho,
  startSocksUpstream,
  startTurnout,
  startUdpEcho,
  TPROXY_PORT,
  tempDir,
  tproxyFirewalls,
} from "../support/index.js";

const TURNOUT = [process.execPath, projectPath("bin/turnout.js")];
const QUIET = ["--test-dns", "127.0.0.1:53", "--probe", "0", "--max-wait", "20", ...HEDGES_HELD_BACK];
const SITE = { host: "site.test", port: 80 };
const AS_USER = asUser(1001);
const options = { ...needsSandbox, ...needs("python3") };
const needsUsers = { ...options, ...needsOpenClone() };

/** Holds `sockets` as systemd would. `launch` starts a gateway on them, and `stop` gives it SIGTERM. */
async function hold(t, sockets, args, { on = local, wrapper = [] } = {}) {
  const command = [...wrapper, "setpriv", "--pdeathsig=KILL", ...TURNOUT, ...QUIET, ...args.map(String)];
  const holder = on.start(t, ["python3", projectPath("test/support/socket-holder.py"), ...sockets, "--", ...command]);
  const unit = { holder, pid: undefined, runs: 0 };
  await holder.waitForLog("holding");
  return Object.assign(unit, {
    async launch() {
      await holder.waitForLog("holding", ++unit.runs);
      holder.signal("SIGUSR2");
      unit.pid = Number((await holder.waitForLog(/^started \d+$/, unit.runs)).split(" ")[1]);
    },
    ready: () => holder.waitForLog("listening on", unit.runs),
    async stop() {
      await unit.ready();
      process.kill(unit.pid, "SIGTERM");
      await holder.waitForLog("stopping", unit.runs);
    },
  });
}

test("systemd-socket-activate starts it for a first client", needs("systemd-socket-activate", "systemd"), async (t) => {
  const [port, upstream] = [freePort(), await startSocksUpstream(t, { serve: echo })];
  const flags = [...QUIET, "--port", `${port}`, "--socks5", upstream.address];
  await local.start(t, ["systemd-socket-activate", `--listen=${port}`, ...TURNOUT, ...flags]).waitForLog("Listening");
  await assertEchoes(await socksConnect(t, { host: "127.0.0.1", port }, SITE));
});

test("clients that come during a drain are served next, and keep a long drain from running out", options, async (t) => {
  const [proxy, upstream] = [{ host: "::1", port: freePort() }, await startSocksUpstream(t, { serve: echo })];
  const unit = await hold(
    t,
    [`tcp,::,${proxy.port}`],
    ["-p", proxy.port, "--socks5", upstream.address, "--drain", 600],
  );
  await unit.launch();
  const old = await socksConnect(t, proxy, SITE);
  await unit.stop();
  await assertEchoes(old);
  assert.deepEqual(unit.holder.lines("new clients are waiting"), []);

  const waiting = await Promise.all(Array.from({ length: 50 }, () => local.connect(t, proxy)));
  await old.readAll();
  assert.equal(old.ending, "reset");
  await unit.launch();
  for (const wire of waiting) {
    assert.equal(await socksHandshake(wire, SITE), 0);
    await assertEchoes(wire);
  }
  // They came while the socket lacked the option that makes a cut transfer look cut.
  process.kill(unit.pid, "SIGKILL");
  await unit.holder.waitUntil(() => waiting.every(({ ending }) => ending), "the ends");
  assert.deepEqual([...new Set(waiting.map(({ ending }) => ending))], ["reset"]);
});

test("a closed listener is no longer watched, and no child gets a socket", options, async (t) => {
  const ports = Array.from({ length: 20 }, freePort);
  const upstream = await startSocksUpstream(t, { serve: echo });
  const sockets = ports.map((port) => `tcp,::,${port}`);
  const unit = await hold(t, sockets, ["-p", ports.join(), "--socks5", upstream.address, "--drain", 600]);
  await unit.launch();
  await socksConnect(t, { host: "::1", port: ports.at(-1) }, SITE);
  const info = (fd) => readFileSync(`/proc/${unit.pid}/fdinfo/${fd}`, "utf8");
  const held = ports.map((_, index) => info(3 + index));
  for (const text of held) assert.ok(Number.parseInt(/flags:\s*(\d+)/.exec(text)[1], 8) & 0o2000000, "close on exec");
  const inodes = held.map((text) => ` ino:${Number(/^ino:\s*(\d+)/m.exec(text)[1]).toString(16)} `);
  const watched = () => {
    const all = spawnSync("cat", readdirSync(`/proc/${unit.pid}/fdinfo`), { cwd: `/proc/${unit.pid}/fdinfo` }).stdout;
    return inodes.filter((inode) => all.includes(inode)).length;
  };
  assert.equal(watched(), ports.length);
  await unit.stop();
  await unit.holder.waitUntil(() => watched() === 0, "an epoll without the listeners");
  assert.ok(info(3));
});

test("--listen and --stats-bind take theirs, and an address without one is bound as usual", options, async (t) => {
  const [tcp, udp, own] = [freePort(), freePort(), freePort()];
  const [server, udpServer] = [await startEcho(t), await startUdpEcho(t)];
  const listens = [`tcp://127.0.0.1:${tcp}?to=${server.address}`, `udp://:${udp}?to=${udpServer.address}`];
  const args = ["-p", own, "--allow-direct", ...listens.flatMap((url) => ["--listen", url])];
  const [path, statsPort] = [join(tempDir(t), "stats.sock"), freePort()];
  const unit = await hold(
    t,
    [`udp,::,${udp}`, `unix,${path}`, `tcp,127.0.0.1,${tcp}`],
    [...args, "--stats-bind", path],
  );
  const client = await openUdp(t);
  for (const round of ["first", "second"]) {
    await unit.holder.waitForLog("holding", unit.runs + 1);
    const wire = await local.connect(t, { host: "127.0.0.1", port: tcp });
    client.send(round, { host: "127.0.0.1", port: udp });
    await unit.launch();
    await assertEchoes(wire);
    assert.equal((await client.next()).text, round);
    assert.match(await local.must(["curl", "-qsf", "--unix-socket", path, "http://localhost/version"]), /\d\.\d/);
    (await local.connect(t, { host: "127.0.0.1", port: own })).close();
    wire.close();
    await unit.stop();
  }
  const flags = ["-p", freePort(), "--allow-direct", "--stats-bind", `127.0.0.1:${statsPort}`];
  await (await hold(t, [`tcp,127.0.0.1,${statsPort}`], flags)).launch();
  assert.equal((await fetch(`http://127.0.0.1:${statsPort}/version`)).status, 200);
});

for (const [name, firewall, sockets, flags] of [
  ["redirected", firewalls.nft, [`tcp,::,${REDIRECT_PORT}`], ["-p", REDIRECT_PORT]],
  ["TPROXY", tproxyFirewalls.nft, [`tcp+,::,${TPROXY_PORT}`], ["--listen", `tproxy://:${TPROXY_PORT}`]],
]) {
  test(`a ${name} connection that waited keeps its destination`, { ...options, ...firewall.needs }, async (t) => {
    const { client, gateway, site } = await createLab(t);
    const upstream = await startSocksUpstream(t, { on: gateway, host: "127.0.0.1", serve: echo });
    await firewall.load(gateway);
    const unit = await hold(t, sockets, [...flags, "--socks5", upstream.address], { on: gateway });
    const wires = await Promise.all([site.ip4, site.ip6].map((host) => client.connect(t, { host, port: 81 }, "a")));
    await unit.launch();
    for (const wire of wires) assert.equal(String(await wire.read(1)), "a");
    assert.deepEqual(
      upstream.requests.map(({ port }) => port),
      [81, 81],
    );
    assert.ok(upstream.requests.some(({ host }) => host === site.ip4));
  });
}

test("a socket that the settings cannot use is an error that names both sides", options, async (t) => {
  const port = freePort();
  for (const [socket, expected] of [
    [`tcp,::,${freePort()}`, `is not one that the settings can use (TCP socket [::]:${port}); make the socket unit`],
    [`tcp,127.0.0.1,${port}`, `the inherited TCP socket 127.0.0.1:${port} is not one`],
    [`udp,::,${port}`, `the inherited UDP socket [::]:${port} is not one`],
    [`tcp6,::,${port}`, "takes no IPv4; give its unit BindIPv6Only=both"],
  ]) {
    const { holder } = await hold(t, [socket], ["-p", port, "--allow-direct"]);
    holder.signal("SIGUSR2");
    assert.equal(await holder.exited, 1);
    assert.ok(holder.stderr.includes(expected), holder.stderr);
  }
});

test("a socket held for a QUIC listener is refused, since that binds its own", options, async (t) => {
  const { cert, key } = await makeCertificate(t, "localhost");
  for (const start of ["h3://user", "socks5+quic://"]) {
    const port = freePort();
    const url = `${start}:pw@127.0.0.1:${port}?cert=${cert}&key=${key}`;
    const { holder } = await hold(t, [`udp,127.0.0.1,${port}`], ["--listen", url, "--allow-direct"]);
    holder.signal("SIGUSR2");
    assert.equal(await holder.exited, 1);
    assert.match(holder.stderr, /is not one that the settings can use \(none\)/);
  }
});

test("LISTEN_FDS is ignored if meant for another process, and refused if it is wrong", async (t) => {
  await startTurnout(t, ["--allow-direct"], { env: { LISTEN_FDS: "1", LISTEN_PID: "1" } });
  for (const [LISTEN_FDS, expected] of [
    ["1", /descriptor 3 of LISTEN_FDS is not a socket to listen on/],
    ["many", /LISTEN_FDS is not a number/],
  ]) {
    const wrapper = ["sh", "-c", 'LISTEN_PID=$$ exec "$@" 3</dev/null', "sh"];
    const run = await runTurnout([...QUIET, "-p", freePort(), "--allow-direct"], { wrapper, env: { LISTEN_FDS } });
    assert.equal(run.status, 1);
    assert.match(run.stderr, expected);
  }
});

async function pidFoundOn(on) {
  const { stdout, stderr } = await runTurnout(["explain", "192.0.2.9", "--json"], { on });
  assert.doesNotMatch(stderr, /passed over/);
  return JSON.parse(stdout).gateway.pid;
}

test("root finds another user's gateway on a socket that root opened", needsUsers, async (t) => {
  const on = await createHost(t);
  const unit = await hold(t, ["tcp,::,2080"], ["-p", 2080, "--allow-direct"], { on, wrapper: AS_USER });
  await unit.launch();
  await unit.ready();
  assert.equal(await pidFoundOn(on), unit.pid);
});

for (const flags of [["--tun", "tun0"], ["--setup"]]) {
  test(`root finds another user's gateway that has only ${flags[0]}`, {
    ...needsUsers,
    ...firewalls.nft.needs,
  }, async (t) => {
    const on = await createHost(t);
    // /dev/net/tun may be root's alone.
    const granted = "+net_admin,+net_raw,+sys_admin,+dac_override";
    const wrapper = [...AS_USER, `--inh-caps=${granted}`, `--ambient-caps=${granted}`];
    const turnout = await startTurnout(t, [...flags, "--allow-direct"], { on, port: null, wrapper });
    assert.equal(await pidFoundOn(on), turnout.pid);
  });
}
