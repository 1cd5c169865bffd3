// --setup with each intake, for this host and for the LAN, with real tools.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { freePort, ip, sysctl, tempFile, untilHungUp } from "../support/index.js";
import { startGreeter } from "../support/links.js";
import { BOTH, createSetupLab, needsSetup, stateOf, stop } from "../support/setup.js";

const INTAKES = {
  "no intake given": [],
  "a tproxy:// listener": ["--listen", `tproxy://:${freePort()}`],
  "--tun": ["--tun", "tun7"],
};

describe("everything is carried, nothing leaks while the upstream is down, and nothing is left", () => {
  for (const [name, flags] of Object.entries(INTAKES)) {
    test(`${name}, on a host with strict reverse paths and reflected marks`, needsSetup, async (t) => {
      const { gateway, outside, onHost, onLan, start } = await createSetupLab(t);
      const strict = ["conf/all/rp_filter", "conf/all/src_valid_mark", "tcp_fwmark_accept", "fwmark_reflect"];
      await Promise.all(strict.map((name) => sysctl(gateway, `ipv4/${name}`, 1)));
      await ip(gateway, ["rule add pref 91 fwmark 7 lookup 7", "route add blackhole default table 7"]);
      const before = await stateOf(gateway);
      const turnout = await start([...BOTH, ...flags]);
      await Promise.all([onHost, onLan].map((run) => outside.assertCarried(run)));
      await outside.upstream.kill();
      await Promise.all([onHost, onLan].map((run) => outside.assertBlocked(run)));
      await stop(turnout);
      assert.equal(await stateOf(gateway), before);
    });
  }
});

test("with only --port, this host is captured under that port's rules, and the LAN is not", needsSetup, async (t) => {
  const { gateway, origin, outside, onHost, onLan, site, start } = await createSetupLab(t);
  const greeter = await startGreeter(t, origin, "hello");
  const port = freePort();
  const policy = tempFile(t, "rules", `listen port ${port} and dst port ${greeter.port} reject\n`);
  await start(["--policy", policy], { port });
  await outside.assertCarried(onHost);
  assert.equal((await untilHungUp(t, gateway, { host: site.ip4, port: greeter.port }, "\n")).received.length, 0);
  assert.equal((await onLan(["curl", "-q", `${site.ip4}:${outside.web.port}`])).status, 0);
  assert.ok((await outside.leaks()) > 0);
});

test("with only --lan, this host is not captured, and no forwarding is needed", needsSetup, async (t) => {
  const { gateway, outside, onHost, onLan, site, start } = await createSetupLab(t);
  await Promise.all([sysctl(gateway, "ipv4/ip_forward", 0), sysctl(gateway, "ipv6/conf/all/forwarding", 0)]);
  await start(["--lan", "lan*"]);
  await outside.assertCarried(onLan);
  assert.equal((await onHost(["curl", "-q", `${site.ip4}:${outside.web.port}`])).status, 0);
  assert.ok((await outside.leaks()) > 0);
});
