// When the rules of --setup come and go.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { describe, test } from "node:test";
import { assertEchoes, eventually, ip, listen, runTurnout, startEcho, tempFile } from "../support/index.js";
import { BOTH, createSetupLab, needsSetup, stateOf } from "../support/setup.js";

describe("--setup", { ...needsSetup, concurrency: 3 }, () => {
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
    await turnout.freeze();
    await Promise.all(["-4", "-6"].map((family) => gateway.must(["ip", family, "rule", "del", "pref", "91"])));
    await Promise.all([onHost, onLan].map((run) => outside.assertBlocked(run)));
    turnout.thaw();
    await turnout.waitForLog("they are back");
    await eventually(isBack);
    await gateway.must(["nft", "delete table inet turnout_setup"]);
    await eventually(isBack);

    await ip(gateway, ["address add 2001:db8:77::1/64 dev lan0 nodad"]);
    await eventually(async () => (await gateway.must(["nft", "list ruleset"])).includes("2001:db8:77::/64"));
  });
});
