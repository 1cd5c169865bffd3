// --setup on a host that had a life before it, and goes on with it.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { describe, test } from "node:test";
import { assertEchoes, eventually, openUdp, startEcho, sysctl, tempDir } from "../support/index.js";
import { BOTH, createSetupLab, FAMILIES, needsSetup, stateOf } from "../support/setup.js";
import { pathOf } from "../support/wireguard.js";

describe("--setup", { ...needsSetup, concurrency: 4 }, () => {
  test("at rest it starts no program, and still misses a route", async (t) => {
    const { gateway, start } = await createSetupLab(t);
    const folder = tempDir(t, { calls: "" });
    for (const tool of ["nft", "ip"]) {
      const script = `#!/bin/sh\necho ${tool} "$@" >> ${folder}/calls\nexec ${pathOf(tool)} "$@"\n`;
      writeFileSync(`${folder}/${tool}`, script, { mode: 0o755 });
    }
    const calls = () => readFileSync(`${folder}/calls`, "utf8");
    const turnout = await start(BOTH, { env: { PATH: `${folder}:${process.env.PATH}` } });
    const installed = await stateOf(gateway);
    let [seen, since] = ["", 0];
    const isQuietForARound = () => {
      if (calls() !== seen) [seen, since] = [calls(), performance.now()];
      return performance.now() - since > 6000;
    };
    await eventually(isQuietForARound, undefined, 60_000);
    await gateway.must(["ip", "-6", "route", "flush", "table", "20800"]);
    await turnout.waitForLog("they are back");
    assert.equal(await stateOf(gateway), installed);
  });

  test("a QUIC flow from before does not go on directly when its server speaks first", async (t) => {
    const { gateway, client, origin, site, outside, start } = await createSetupLab(t);
    await start(BOTH);
    for (const family of FAMILIES) {
      const far = await openUdp(t, { on: origin, host: site[family], port: 443 });
      for (const [on, at] of [
        [gateway, gateway.wan],
        [client, client],
      ]) {
        const near = await openUdp(t, { on, host: at[family] });
        far.send("data", { host: at[family], port: near.port });
        near.send("ack", await near.next());
        assert.equal((await far.next()).host, site[family]);
      }
    }
    assert.equal(await outside.leaks(), 0);
  });

  test("a login survives where the kernel tracks no connection from its middle", async (t) => {
    const { gateway, origin, site, start } = await createSetupLab(t);
    await sysctl(gateway, "netfilter/nf_conntrack_tcp_loose", 0);
    const { port } = await startEcho(t, { on: gateway, host: "::", port: 22 });
    const logIn = (family) => origin.connect(t, { host: gateway.wan[family], port, localAddress: site[family] });
    const logins = await Promise.all(FAMILIES.map(logIn));
    await start();
    for (const login of logins) await assertEchoes(login);
  });

  test("the end of a drain leaves a block that was made since", async (t) => {
    const { gateway, origin, site, start } = await createSetupLab(t);
    const echo = await startEcho(t, { on: origin, host: "::" });
    const first = await start(["--drain", 600]);
    const wire = await gateway.connect(t, { host: site.ip4, port: echo.port }, "x");
    await wire.read(1);
    first.signal("SIGTERM");
    await first.waitForLog("stopping");
    await (await start(["--kill-switch"])).kill();
    wire.close();
    assert.equal(await first.exited, 0);
    await assert.rejects(gateway.connect(t, { host: site.ip4, port: echo.port }), { code: "ECONNREFUSED" });
  });
});
