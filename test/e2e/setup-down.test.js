// What becomes of traffic while a gateway with --setup is down.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { describe, test } from "node:test";
import { assertEchoes, ip, needs, projectPath, runTurnout, startEcho, tempDir } from "../support/index.js";
import { startGreeter, startNameServer } from "../support/links.js";
import { BOTH, createSetupLab, FAMILIES, needsSetup, seenAs, stateOf, stop } from "../support/setup.js";

const PLAIN = ["--warm", 0, "--probe", 0, "--max-wait", 20];
const needsDnsmasq = needs("dnsmasq", "dnsmasq-base");

describe("--setup", { ...needsSetup, concurrency: 3 }, () => {
  for (const intake of [[], ["--tun", "tun7"]]) {
    test(`${intake[0] ?? "TPROXY"}: --kill-switch blocks after a stop and a crash, until --remove`, async (t) => {
      const { gateway, client, origin, site, outside, onHost, onLan, start, command } = await createSetupLab(t);
      const [login, printer] = await Promise.all([gateway, client].map((on) => startEcho(t, { on, host: "::" })));
      await startNameServer(t, client, client.ip4, { "exit.example.net": [origin.ip4] });
      const before = await stateOf(gateway);
      const upstream = ["-s", `exit.example.net:${outside.upstream.port}`, ...PLAIN];
      const flags = [...BOTH, ...intake, "--kill-switch", "--name-servers", client.ip4];
      const assertBlocked = () => Promise.all([onHost, onLan].map((run) => outside.assertBlocked(run)));

      await stop(await start(flags, { upstream }));
      await assertBlocked();
      const again = await start(flags, { upstream });
      await outside.assertCarried(onHost);
      await again.kill();
      await assertBlocked();
      for (const family of FAMILIES) {
        const from = { host: gateway.wan[family], port: login.port, localAddress: site[family] };
        await assertEchoes(await origin.connect(t, from));
        await assertEchoes(await gateway.connect(t, { host: client[family], port: printer.port }));
      }
      assert.equal((await command("setup", "--remove", "--config", "/missing")).status, 0);
      assert.equal(await stateOf(gateway), before);
    });
  }

  test("after a crash nothing leaks or reaches this host's services, and a start replaces the rules", async (t) => {
    const { gateway, client, site, outside, onLan, start } = await createSetupLab(t);
    const service = await startEcho(t, { on: gateway, host: "::" });
    const before = await stateOf(gateway);
    await (await start([...BOTH, "--bypass", "203.0.113.99"])).kill();
    await outside.assertBlocked(onLan);
    for (const from of [gateway, client]) {
      for (const family of FAMILIES) {
        await assert.rejects(from.connect(t, { host: site[family], port: service.port }), { code: "ECONNREFUSED" });
      }
    }
    const turnout = await start(["--lan", "lan0", "--listen", "tproxy://:2090"]);
    assert.doesNotMatch(await stateOf(gateway), /203\.0\.113\.99|12080/);
    await outside.assertCarried(onLan);
    await stop(turnout);
    assert.equal(await stateOf(gateway), before);
  });

  test("a start that fails leaves things as they were, blocked or not", async (t) => {
    const { gateway, outside, onHost, command } = await createSetupLab(t);
    const real = (await gateway.must(["sh", "-c", "command -v nft"])).trim();
    const script = `#!/bin/sh\ninput=$(cat)\ncase "$* $input" in "-f - "*chain*) exit 1;; esac\necho "$input" | ${real} "$@"\n`;
    const folder = tempDir(t);
    writeFileSync(`${folder}/nft`, script, { mode: 0o755 });
    async function failToStart() {
      const env = { PATH: `${folder}:${process.env.PATH}` };
      const run = await runTurnout(["--setup", "--kill-switch", ...outside.flags], { on: gateway, env });
      assert.equal(run.status, 1, String(run));
      assert.match(run.stderr, /^error: nft refused the rules of --setup/m);
      assert.doesNotMatch(run.stderr, /listening on/);
    }
    const before = await stateOf(gateway);
    await failToStart();
    assert.equal(await stateOf(gateway), before);

    assert.equal((await command("setup", "--kill-switch")).status, 0);
    const blocked = await stateOf(gateway);
    await failToStart();
    assert.equal(await stateOf(gateway), blocked);
    await outside.assertBlocked(onHost);
  });

  test("a fatal error leaves the block, as a crash does", async (t) => {
    const { gateway, outside, onHost } = await createSetupLab(t);
    const words = [projectPath("bin/turnout.js"), "--setup", "--tun", "tun7", ...outside.flags];
    const turnout = gateway.start(t, [process.execPath, ...words.map(String)]);
    await turnout.waitForLog("listening on");
    await ip(gateway, ["link del tun7"]);
    assert.equal(await turnout.exited, 1);
    await outside.assertBlocked(onHost);
  });

  test("it starts behind the block when a resolver on this host must ask for its upstream", needsDnsmasq, async (t) => {
    const { gateway, client, origin, site, outside, start, command } = await createSetupLab(t);
    const greeter = await startGreeter(t, origin, "hello");
    await startNameServer(t, client, client.ip4, { "exit.example.net": [origin.ip4] });
    const forwarding = ["-d", "-C", "/dev/null", "-R", "-z", "-a", "127.0.0.1", "-S", client.ip4];
    await gateway.start(t, ["dnsmasq", ...forwarding]).waitForLog("using nameserver");
    assert.equal((await command("setup", "--kill-switch")).status, 0);
    await start(["--dns", "virtual"], { upstream: ["-s", `exit.example.net:${outside.upstream.port}`, ...PLAIN] });
    assert.equal(await seenAs(t, gateway, greeter, site.ip4), site.ip4);
    assert.equal(await outside.leaks(), 0);
  });
});
