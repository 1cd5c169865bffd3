import assert from "node:assert/strict";
import { readdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import {
  createHost,
  eventually,
  firewalls,
  inTime,
  ip,
  local,
  needs,
  projectPath,
  startOrigin,
  tempDir,
} from "../support/index.js";

/** Starts the demo as `npm start` does, on a host of its own, which has a route out that must stay unused. */
async function startDemo(t, prepare = async () => ({})) {
  const host = await createHost(t);
  await ip(host, ["link add out type veth peer name far", "address add 192.0.2.1/24 dev out", "link set out up"]);
  await ip(host, ["route add default dev out"]);
  const temporary = tempDir(t);
  const env = { TMPDIR: temporary, ...(await prepare(host)) };
  const demo = host.start(t, [process.execPath, projectPath("scripts/start.js")], { env });
  const line = await demo.waitForLog(/^\s*curl /);
  const [statistics] = /http:\S+/.exec(await demo.waitForLog(/statistics.*http:/i));
  return { host, demo, temporary, statistics, curl: line.trim().split(" ") };
}

describe("the demo", { ...firewalls.nft.needs, ...needs("curl"), concurrency: 2 }, () => {
  test("shows traffic through three upstreams, keeps it on the machine, and leaves nothing", async (t) => {
    const { host, demo, temporary, statistics, curl } = await startDemo(t, async (host) => {
      const count = "chain out { type filter hook output priority 0; oifname != lo counter; }";
      await host.must(["nft", `table inet watch { ${count}; }`]);
      // The user's settings are for the real gateway.
      return { TURNOUT_ALLOW_DIRECT: "true" };
    });
    assert.match(await host.must(curl), /through the upstream "(fast|steady|slow)"/);
    await eventually(async () => {
      const { servers } = JSON.parse(await host.must(["curl", "--silent", `${statistics}status`]));
      const busy = servers.some(({ server }) => server.traffic.rx_bytes > 500_000);
      return busy && servers.filter(({ server }) => server.status.score !== null).length === 3;
    });
    const [, link, token] = /(http:\S+)#token=(\S+)/.exec(await demo.waitForLog(/dashboard.*http:/));
    const read = (route) => host.must(["curl", "--silent", "--oauth2-bearer", token, `${link}api/v1/${route}`]);
    await eventually(async () => /"domain":"\w+\.example"/.test(await read("connections")));
    await demo.waitForLog(/redirect.*Hello from demo\.test/i);
    assert.notEqual((await host.run([...curl.slice(0, -1), "http://192.0.2.2/"])).status, 0);
    assert.doesNotMatch(await host.must(["ss", "-Hltn"]), /LISTEN +\d+ +\d+ +(?!127\.0\.0\.1:)\S/);

    demo.signal("SIGINT");
    assert.equal(await inTime(demo.exited, "the exit"), 0);
    assert.deepEqual(
      demo.lines(/WARN|ERROR/).filter((line) => !line.includes("192.0.2.2")),
      [],
    );
    assert.deepEqual(readdirSync(temporary), []);
    assert.equal(await host.must(["ss", "-Hltn"]), "");
    assert.equal(await host.must(["nft", "list tables"]), "table inet watch\n");
    assert.match(await host.must(["nft", "list ruleset"]), /counter packets 0 /);
  });

  test("runs with its usual ports taken and without nft, and says what it left out", async (t) => {
    const { host, demo, curl } = await startDemo(t, async (on) => {
      await Promise.all([2080, 2081].map((port) => startOrigin(t, { on, host: "::", port })));
      const tools = tempDir(t);
      for (const tool of ["nsenter", "unshare"]) {
        symlinkSync((await local.must(["sh", "-c", `command -v ${tool}`])).trim(), join(tools, tool));
      }
      // The demo looks in the system's sbin folders too, so a broken nft has to stand in for a missing one.
      symlinkSync("/bin/false", join(tools, "nft"));
      return { PATH: tools };
    });
    await demo.waitForLog(/no redirected traffic.*nft/i);
    assert.match(await host.must(curl), /^Hello from demo\.test/);
  });
});
