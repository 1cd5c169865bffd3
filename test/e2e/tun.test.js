// --tun and --tun-fd. The LAN is routed into the interface, and the gateway's own traffic leaves as usual.
import assert from "node:assert/strict";
import { test } from "node:test";
import {
  assertBurstEchoes,
  assertEchoes,
  assertUdpEchoes,
  createLab,
  defer,
  echo,
  eventually,
  freePort,
  ip,
  listen,
  needs,
  needsSandbox,
  noise,
  openUdp,
  projectPath,
  routeIntoTun,
  runTurnout,
  sha256,
  startEcho,
  startInFront,
  startSocksUpstream,
  startTurnout,
  startUdpEcho,
  sysctl,
} from "../support/index.js";

const options = { ...needsSandbox, ...needs("python3"), ...needs("ping", "iputils-ping") };
const DIRECT = ["--proxy", "none", "--probe", 0, "--max-wait", 20];
const [IFF_TUN, IFF_NO_PI, IFF_VNET_HDR] = [0x1, 0x1000, 0x4000];

const withCapabilities = (...names) => ["setpriv", `--bounding-set=-all${names.map((name) => `,+${name}`).join("")}`];

/** Opens tun0 as descriptor 9 for the command that follows. */
const withDescriptor = (flags) => [
  "python3",
  "-c",
  `import fcntl, os, struct, sys
os.dup2(os.open("/dev/net/tun", os.O_RDWR), 9)
fcntl.ioctl(9, 0x400454CA, struct.pack("16sH22x", b"tun0", ${flags}))
os.execvp(sys.argv[1], sys.argv[1:])`,
];

async function routeLan(gateway) {
  const commands = ["link set tun0 up", "route add default dev tun0 table 7", "rule add iif lan0 table 7"];
  for (const family of ["-4", "-6"]) await gateway.must(["ip", family, "-batch", "-"], { input: commands.join("\n") });
  for (const name of ["all", "tun0"]) await sysctl(gateway, `ipv4/conf/${name}/rp_filter`, 0);
}

async function start(t, args, { before = [], ...more } = {}) {
  const lab = await createLab(t);
  await ip(lab.gateway, before);
  const turnout = await startTurnout(t, args, { on: lab.gateway, port: null, ...more });
  await routeLan(lab.gateway);
  return { ...lab, turnout };
}

async function assertCarries(t, { client, gateway, origin, site, turnout }, sizes = [0, 1200, 1]) {
  for (const family of ["ip4", "ip6"]) {
    const where = { on: origin, host: site[family] };
    const udp = await startUdpEcho(t, where);
    const socket = await openUdp(t, { on: client, host: client[family] });
    await assertUdpEchoes(socket, udp, sizes);
    if (turnout) await assertBurstEchoes(turnout, socket, udp);
    assert.ok(udp.senders[0].includes(gateway.wan[family]), udp.senders[0]);
    await assertEchoes(await client.connect(t, await startEcho(t, where)), noise(2 << 20));
  }
}

const linkOf = async (host) => JSON.parse(await host.must(["ip", "-j", "link", "show", "tun0"]))[0];

test("--tun creates an interface that carries TCP and UDP, and goes with the gateway", options, async (t) => {
  const lab = await start(t, ["--tun", "tun0", "--mtu", 9000, "--drain", 0, ...DIRECT]);
  assert.equal((await linkOf(lab.gateway)).mtu, 9000);
  await assertCarries(t, lab);
  const explained = await runTurnout(["explain", "example.net"], { on: lab.gateway });
  assert.match(explained.stdout, /Source +the gateway \(process/, String(explained));
  lab.turnout.signal("SIGINT");
  assert.equal(await lab.turnout.exited, 0);
  await assert.rejects(linkOf(lab.gateway), /does not exist/);
});

test("a persistent interface needs no capability, and stays", options, async (t) => {
  const before = ["tuntap add tun0 mode tun user 0 multi_queue", "link set tun0 up mtu 1400"];
  const lab = await start(t, ["--tun", "tun0", "--drain", 0, ...DIRECT], { before, wrapper: withCapabilities() });
  await assertCarries(t, lab);
  lab.turnout.signal("SIGTERM");
  assert.equal(await lab.turnout.exited, 0);
  assert.equal((await linkOf(lab.gateway)).mtu, 1400);
});

for (const flags of [0, IFF_NO_PI, IFF_VNET_HDR, IFF_NO_PI | IFF_VNET_HDR]) {
  test(`--tun-fd follows the flags 0x${flags.toString(16)} of its descriptor`, options, async (t) => {
    const args = ["--tun-fd", 9, "--close-fd-on-drop", flags === 0, ...DIRECT];
    await assertCarries(
      t,
      await start(t, args, { wrapper: withDescriptor(IFF_TUN | flags) }),
      [0, 1200, 1, 1452, 1453, 1472, 1473, 9000],
    );
  });
}

test("ping gets no answer, and refused UDP gets port unreachable", options, async (t) => {
  const { client, site } = await start(t, ["--tun", "tun0", "--http", "127.0.0.1:9", "--probe", 0]);
  for (const family of ["ip4", "ip6"]) {
    const socket = await openUdp(t, { on: client, host: client[family] });
    await socket.connect({ host: site[family], port: 4433 });
    await eventually(() => socket.errors.includes("ECONNREFUSED") || void socket.send("anyone?"));
    assert.match(
      (await client.run(["ping", "-n", "-c1", "-W0.3", site[family]])).stdout,
      /1 packets transmitted, 0 received/,
    );
  }
});

test("a narrower link towards the client is learnt of through ICMP", options, async (t) => {
  const { client, gateway, origin, site } = await createLab(t);
  const upstream = await startSocksUpstream(t, { on: origin, serve: echo });
  await startInFront(t, [upstream], ["--tun", "tun0"], { on: gateway, port: null });
  await routeIntoTun(gateway, "tun0");
  for (const family of ["ip4", "ip6"]) {
    await ip(gateway, [`route add ${client[family]} dev lan0 mtu lock 1300`]);
    await assertEchoes(await client.connect(t, { host: site[family], port: 7 }), noise(1 << 20));
  }
});

test("--tcp-mss is what clients are told, and --no-ipv6-enabled refuses IPv6 at once", options, async (t) => {
  const { client, origin, site } = await start(t, ["--tun", "tun0", "--tcp-mss", 1000, "--no-ipv6-enabled", ...DIRECT]);
  const server = await startEcho(t, { on: origin, host: "::" });
  await assertEchoes(await client.connect(t, { host: site.ip4, port: server.port }));
  // Less the 12 bytes of the timestamp option.
  assert.match(await client.must(["ss", "-tin", "dst", site.ip4]), / mss:988 /);
  await assert.rejects(client.connect(t, { host: site.ip6, port: server.port }), { code: /^E(HOST|NET)UNREACH$/ });
});

test("a download goes on through the drain, to its last byte", options, async (t) => {
  const { client, origin, site, turnout } = await start(t, ["--tun", "tun0", "--drain", 60, ...DIRECT]);
  const file = noise(8 << 20);
  const server = await listen(t, (socket) => socket.once("data", () => socket.end(file)).write("?"), {
    on: origin,
    host: site.ip4,
  });
  const wire = await client.connect(t, server);
  await wire.read(1);
  turnout.signal("SIGTERM");
  await turnout.waitForLog("stopping");
  wire.end("go");
  assert.equal(sha256(await wire.readAll()), sha256(file));
  assert.equal(await turnout.exited, 0);
});

test("routes that lead the gateway's own traffic into the interface make no loop", options, async (t) => {
  for (const upstream of ["direct://", "h3://203.0.113.10:443"]) {
    const { client, gateway, site, turnout } = await start(t, [
      "--tun",
      "tun0",
      "-u",
      upstream,
      "--probe",
      0,
      "--log-level",
      "debug",
    ]);
    await routeIntoTun(gateway, "tun0");
    const loop = /stopped a loop: .*203\.0\.113\.10:443, and the routes lead that into tun0/;
    await client.connect(t, { host: site.ip4, port: 443 }, "hello").catch(() => {});
    await turnout.waitForLog(loop);
    (await openUdp(t, { on: client })).send("hello", { host: site.ip4, port: 444 });
    if (upstream === "direct://") await turnout.waitForLog(/stopped a loop: .*203\.0\.113\.10:444/);
  }
});

test("a deleted interface ends the gateway, unless it has other work", options, async (t) => {
  const { gateway } = await createLab(t);
  for (const [more, survives] of [
    [[], false],
    [["--port", freePort()], true],
    [["--port", freePort(), "--exit-on-fatal-error"], false],
  ]) {
    const turnout = gateway.start(
      t,
      [process.execPath, projectPath("bin/turnout.js"), "--tun", "tun0", ...DIRECT, ...more].map(String),
    );
    await turnout.waitForLog("listening on");
    await ip(gateway, ["link delete tun0"]);
    await turnout.waitForLog("the TUN interface tun0 has been deleted");
    if (survives) {
      const wire = await gateway.connect(t, { host: "127.0.0.1", port: more[1] }, Buffer.of(5, 1, 0));
      assert.deepEqual([...(await wire.read(2))], [5, 0]);
      turnout.signal("SIGKILL");
    }
    assert.equal(await turnout.exited, survives ? "SIGKILL" : 1, String(turnout));
  }
});

test("each mistake and missing privilege is named", options, async (t) => {
  const { gateway } = await createLab(t);
  const noNamespaces = [
    "unshare",
    "-Urn",
    "sh",
    "-c",
    'echo 0 > /proc/sys/user/max_user_namespaces && exec "$@"',
    "sh",
  ];
  const cases = [
    [["--tun", "tun0"], /needs CAP_NET_ADMIN/, withCapabilities()],
    [
      ["--tun", "tun0"],
      /private network namespace.*CAP_SYS_ADMIN/,
      [...noNamespaces, ...withCapabilities("net_admin")],
    ],
    [["--tun", "lan0"], /an interface of another kind/],
    [["--tun", "a/b"], /--tun: "a\/b" is not valid/],
    [["--tun-fd", 99], /descriptor 99 is not an open TUN interface/],
    [["--tun", "tun0", "--tun-fd", 9], /exclude each other/],
  ];
  for (const [args, expected, wrapper] of cases) {
    const turnout = await runTurnout([...args, ...DIRECT], { on: gateway, wrapper });
    assert.match(turnout.stderr, expected);
    assert.match(turnout.stderr, /^error: .*\n$/);
  }
});

test("--daemonize returns once the gateway listens, or with its error", options, async (t) => {
  const lab = await createLab(t);
  const args = ["--daemonize", ...DIRECT];
  const parent = await runTurnout([...args, "--tun-fd", 9], {
    on: lab.gateway,
    wrapper: withDescriptor(IFF_TUN | IFF_NO_PI),
  });
  assert.match(parent.stdout, /^\d+\n$/, String(parent));
  defer(t, () => process.kill(Number(parent.stdout), "SIGKILL"));
  assert.equal(parent.status, 0);
  await routeLan(lab.gateway);
  await assertCarries(t, lab);
  const second = await runTurnout([...args, "--tun", "tun0"], { on: lab.gateway });
  assert.equal(second.status, 1);
  assert.match(second.stderr, /another program has that interface open/);
});
