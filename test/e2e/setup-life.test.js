// When the rules of --setup come and go.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { describe, test } from "node:test";
import { assertEchoes, eventually, ip, listen, runTurnout, startEcho, tempDir, tempFile } from "../support/index.js";
import { startNameServer } from "../support/links.js";
import { BOTH, createSetupLab, FAMILIES, needsSetup, stateOf, stop } from "../support/setup.js";

describe("--setup", { ...needsSetup, concurrency: 3 }, () => {
  for (const intake of [[], ["--tun", "tun7"]]) {
    test(`${intake[0] ?? "TPROXY"}: --kill-switch blocks after a stop and a crash, until --remove`, async (t) => {
      const { gateway, client, origin, site, outside, onHost, onLan, start, command } = await createSetupLab(t);
      const [login, printer] = await Promise.all([gateway, client].map((on) => startEcho(t, { on, host: "::" })));
      await startNameServer(t, client, client.ip4, { "exit.example.net": [origin.ip4] });
      const before = await stateOf(gateway);
      const upstream = ["-s", `exit.example.net:${outside.upstream.port}`, "--probe", 0, "--max-wait", 20];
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

  test("--print changes nothing, and its script installs what a start does", async (t) => {
    const { gateway, outside, start, command } = await createSetupLab(t);
    const flags = [...BOTH, "--dns", "virtual", "--bypass", "203.0.113.64/26,203.0.113.65", "--bypass-user", "root"];
    const before = await stateOf(gateway);
    const wrapper = ["setpriv", "--bounding-set=-all"];
    const printed = await runTurnout(["setup", "--print", ...flags, ...outside.flags], { on: gateway, wrapper });
    assert.equal(await stateOf(gateway), before);
    await gateway.must(["sh"], { input: printed.stdout });
    const byScript = await stateOf(gateway);
    await gateway.must(["sh"], { input: (await command("setup", "--remove", "--print")).stdout });
    assert.equal(await stateOf(gateway), before);
    await start(flags);
    assert.equal(await stateOf(gateway), byScript);
  });

  test("a running gateway keeps its rules; one that drains keeps them for its connections, or a successor", async (t) => {
    const { gateway, origin, site, outside, onHost, start, command } = await createSetupLab(t);
    const echo = await startEcho(t, { on: origin, host: "::" });
    const first = await start(["--drain", 600]);
    for (const words of [
      ["setup", "--remove"],
      ["--setup", ...outside.flags],
    ]) {
      assert.match((await command(...words)).stderr, /^error: a gateway with --setup is running/);
    }
    const wire = await gateway.connect(t, { host: site.ip4, port: echo.port });
    await assertEchoes(wire);
    first.signal("SIGTERM");
    await first.waitForLog("stopping");
    await outside.assertBlocked(onHost);
    await assertEchoes(wire);
    await start();
    await assertEchoes(wire);
    wire.close();
    assert.equal(await first.exited, 0);
    await outside.assertCarried(onHost);
  });

  test("a reload changes the rules, and one that fails does not", async (t) => {
    const { gateway, origin, site, outside, start } = await createSetupLab(t);
    const seen = [];
    const server = await listen(t, (socket) => seen.push(socket.end().remoteAddress), { on: origin, host: site.ip4 });
    const source = async () => {
      await (await gateway.connect(t, server, "\n")).readAll();
      return seen.at(-1);
    };
    const path = tempFile(t, "turnout.ini", "");
    const turnout = await start(["--config", path]);
    async function reload(text, line, count) {
      writeFileSync(path, text);
      turnout.signal("SIGHUP");
      await turnout.waitForLog(line, count);
    }
    await reload("mark = 77", "reloaded");
    assert.equal(await source(), site.ip4);
    await reload(`bypass = ${site.ip4}\nbypass-user = no-such-user`, /reload failed.*give --bypass-user/);
    assert.equal(await source(), site.ip4);
    assert.equal(await outside.leaks(), 0);
    await reload(`bypass = ${site.ip4}`, "reloaded", 2);
    assert.equal(await source(), gateway.wan.ip4);
  });

  test("nothing leaks while another program has taken the routes, and all that it takes comes back", async (t) => {
    const { gateway, outside, onHost, onLan, start } = await createSetupLab(t);
    const turnout = await start(BOTH);
    const installed = await stateOf(gateway);
    const isBack = async () => (await stateOf(gateway)) === installed;
    turnout.signal("SIGSTOP");
    await Promise.all(["-4", "-6"].map((family) => gateway.must(["ip", family, "rule", "del", "pref", "91"])));
    await Promise.all([onHost, onLan].map((run) => outside.assertBlocked(run)));
    turnout.signal("SIGCONT");
    await turnout.waitForLog("they are back");
    await eventually(isBack);
    await gateway.must(["nft", "delete table inet turnout_setup"]);
    await eventually(isBack);

    await ip(gateway, ["address add 2001:db8:77::1/64 dev lan0 nodad"]);
    await eventually(async () => (await gateway.must(["nft", "list ruleset"])).includes("2001:db8:77::/64"));
  });
});
