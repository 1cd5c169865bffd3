// --setup on hosts that lack something, or have a firewall of their own.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import {
  AS_NOBODY,
  createHost,
  ip,
  needs,
  needsOpenClone,
  runTurnout,
  startOrigin,
  sysctl,
  tempDir,
} from "../support/index.js";
import { startGreeter } from "../support/links.js";
import { BOTH, codeUnder, createSetupLab, needsSetup, seenAs, stateOf, stop } from "../support/setup.js";
import { pathOf } from "../support/wireguard.js";

const UPSTREAM = ["-s", "1080", "--probe", 0];

describe("--setup", { ...needsSetup, concurrency: 3 }, () => {
  for (const intake of [[], ["--tun", "tun7"]]) {
    const name = intake[0] ?? "TPROXY";
    test(`${name}: the lines in the docs get it past iptables that drop by default`, needs("iptables"), async (t) => {
      const { gateway, site, outside, onHost, onLan, start } = await createSetupLab(t);
      const policies = "*filter\n:INPUT DROP\n:FORWARD DROP\n:OUTPUT DROP\n";
      const neighbours = ["INPUT", "OUTPUT"].flatMap((chain) =>
        [135, 136].map((type) => `-A ${chain} -p icmpv6 --icmpv6-type ${type} -j ACCEPT\n`),
      );
      await gateway.must(["iptables-restore"], { input: `${policies}COMMIT\n` });
      await gateway.must(["ip6tables-restore"], { input: `${policies}${neighbours.join("")}COMMIT\n` });
      await start([...BOTH, ...intake]);
      assert.notEqual((await onLan(["curl", "-q", "--max-time", "1", `${site.ip4}:${outside.web.port}`])).status, 0);
      await gateway.must(["sh", "-e"], { input: codeUnder("firewall.md", "### A firewall that drops by default") });
      await Promise.all([onHost, onLan].map((run) => outside.assertCarried(run)));
    });

    test(`${name}: it works where IPv6 is off`, async (t) => {
      const { gateway, client, origin, site, start } = await createSetupLab(t);
      await sysctl(gateway, "ipv6/conf/all/disable_ipv6", 1);
      const [greeter, before] = await Promise.all([startGreeter(t, origin, "hello"), stateOf(gateway)]);
      const turnout = await start([...BOTH, ...intake]);
      for (const from of [gateway, client]) assert.equal(await seenAs(t, from, greeter, site.ip4), site.ip4);
      await stop(turnout);
      assert.equal(await stateOf(gateway), before);
    });
  }

  test("a TUN interface that was there is left as it was", async (t) => {
    const { gateway, origin, site, start } = await createSetupLab(t);
    await sysctl(gateway, "ipv4/conf/default/rp_filter", 1);
    await ip(gateway, ["tuntap add tun7 mode tun", "link set tun7 up"]);
    const [greeter, before] = await Promise.all([startGreeter(t, origin, "hello"), stateOf(gateway)]);
    const turnout = await start(["--tun", "tun7"]);
    assert.equal(await seenAs(t, gateway, greeter, site.ip4), site.ip4);
    await stop(turnout);
    assert.equal(await stateOf(gateway), before);
  });

  test("a bridge is captured; one that br_netfilter filters is blocked, with a warning", async (t) => {
    const { gateway, client, origin, site, outside, onLan, start } = await createSetupLab(t);
    const bridge = ["link add br0 type bridge", "address flush dev lan0", "link set lan0 master br0"];
    await ip(gateway, [...bridge, `address add ${gateway.ip4}/24 dev br0`, "link set br0 up"]);
    const wrapper = ["unshare", "--mount", "sh", "-c", 'mount -t sysfs sys /sys && exec "$@"', "sh"];
    const greeter = await startGreeter(t, origin, "hello");
    const turnout = await start(["--lan", "br0"], { wrapper });
    // Where the kernel has the module, it is on in a new namespace.
    if ((await gateway.run(["test", "-d", "/proc/sys/net/bridge"])).status === 0) {
      await turnout.waitForLog("net.bridge.bridge-nf-call-iptables=0");
      const service = await startOrigin(t, { on: gateway, host: "::" });
      await onLan(["curl", "-q", "--max-time", "2", `${site.ip4}:${service.port}`]);
      assert.equal(service.accepted.length, 0);
      await sysctl(gateway, "bridge/bridge-nf-call-iptables", 0);
    }
    assert.equal(await seenAs(t, client, greeter, site.ip4), site.ip4);
    assert.equal(await outside.leaks(), 0);
  });

  test("it needs no more than the unit has with the lines in the docs", needsOpenClone(), async (t) => {
    const { gateway, outside, onHost, start } = await createSetupLab(t);
    const [, names] = /^AmbientCapabilities=(.*)$/m.exec(codeUnder("systemd.md", "### `--setup`"));
    const granted = `-all,${names.toLowerCase().replaceAll("cap_", "+").replaceAll(" ", ",")}`;
    const sets = ["bounding-set", "inh-caps", "ambient-caps"].map((set) => `--${set}=${granted}`);
    const protect = 'mount --bind /proc/sys /proc/sys && mount -o remount,ro,bind /proc/sys && exec "$@"';
    const wrapper = ["unshare", "--mount", "sh", "-c", protect, "sh", ...AS_NOBODY, "--no-new-privs", ...sets];
    const before = await stateOf(gateway);
    const turnout = await start(BOTH, { wrapper });
    await outside.assertCarried(onHost);
    await stop(turnout);
    assert.equal(await stateOf(gateway), before);
  });

  test("the rules need no /etc/protocols, which a minimal Debian lacks", async (t) => {
    const script = '{ [ ! -e /etc/protocols ] || mount --bind /dev/null /etc/protocols; } && exec "$@"';
    const options = { on: await createHost(t), wrapper: ["unshare", "--mount", "sh", "-c", script, "sh"] };
    const run = await runTurnout(["check", "--setup", ...BOTH, ...UPSTREAM], options);
    assert.equal(run.status, 0, String(run));
  });

  test("what is missing is named with its fix, by check and at the start", async (t) => {
    const on = await createHost(t);
    const before = await stateOf(on);
    const hidden = (tool) => {
      const script = `mount --bind /dev/null "$(realpath ${pathOf(tool)})" && exec "$@"`;
      return ["unshare", "--mount", "sh", "-c", script, "sh"];
    };
    const oldKernel = tempDir(t, { nft: "#!/bin/sh\necho 'x: Error: No such file or directory' >&2; exit 1\n" });
    await on.must(["chmod", "+x", `${oldKernel}/nft`]);
    for (const [options, flags, expected] of [
      [{ wrapper: hidden("nft") }, [], /--setup needs nft; run "apt install nftables"/],
      [{ wrapper: hidden("ip") }, [], /--setup needs ip; run "apt install iproute2"/],
      [{ wrapper: ["setpriv", "--bounding-set=-all"] }, [], /needs CAP_NET_ADMIN and CAP_NET_RAW; use sudo/],
      [{ env: { PATH: `${oldKernel}:${process.env.PATH}` } }, [], /No such file.*modprobe -a nf_tables/],
      [{}, ["--bypass-user", "no-such-user"], /give --bypass-user the name or number/],
      [{}, ["--bypass-user", "99999999999"], /give --bypass-user the name or number/],
      [{}, ["--mark", "0xffffffff"], /replace the mark 0xffffffff/],
    ]) {
      for (const command of [["check"], []]) {
        const run = await runTurnout([...command, "--setup", ...UPSTREAM, ...flags], { on, ...options });
        assert.equal(run.status, 1, String(run));
        assert.match(run.stderr, expected);
      }
    }
    const checked = await runTurnout(["check", "--setup", "--lan", "eth9", ...UPSTREAM], { on });
    assert.equal(checked.status, 0, String(checked));
    assert.match(checked.stderr, /^warning: --lan eth9: there is no such interface/);
    assert.match(
      (await runTurnout(["check", "--setup", ...UPSTREAM], { on })).stderr,
      /^warning: .* runs on this host/,
    );
    assert.equal(await stateOf(on), before);
  });

  test("text that would mean something in a rule, and flags that would do nothing, are refused", async () => {
    for (const [words, expected] of [
      ...['a"b', "a;b", "$lan", "a\\b", "*", "a*b", "lo", "sixteen-letters-"].map((name) => [
        ["setup", "--print", "--lan", name],
        /--lan: .* is not valid/,
      ]),
      [["setup", "--print", "--bypass-user", 'a"b'], /--bypass-user: .* is not valid/],
      [["check", "--kill-switch", ...UPSTREAM], /--kill-switch does nothing without --setup/],
      [["check", "--lan", "lan0", ...UPSTREAM], /--lan does nothing without --setup/],
      [["setup"], /add --print, --remove or --kill-switch/],
    ]) {
      const run = await runTurnout(words);
      assert.equal(run.status, 2, String(run));
      assert.match(run.stderr, expected);
    }
  });
});
