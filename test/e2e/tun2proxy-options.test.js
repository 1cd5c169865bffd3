// The options that came with tun2proxy's names, and need no TUN interface.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import {
  assertEchoes,
  eventually,
  freePort,
  local,
  projectPath,
  startEcho,
  startTurnout,
  tempDir,
  tempFile,
  untilHungUp,
} from "../support/index.js";
import { configOf } from "../support/settings.js";

const DIRECT = ["--proxy", "none", "--probe", "0", "--max-wait", "20"];

async function forwarding(t) {
  const at = { host: "127.0.0.1", port: freePort() };
  return { at, flags: ["--listen", `tcp://:${at.port}?to=${(await startEcho(t)).address}`, ...DIRECT] };
}

test("an alias does for a flag, a variable and a key", async (t) => {
  const file = tempFile(t, "turnout.ini", "proxy = none\nverbosity = trace\nmax-sessions = 7\n");
  const configs = await Promise.all([
    configOf(["--proxy", "none", "--verbosity=trace", "--max-sessions", "7"]),
    configOf([], { TURNOUT_PROXY: "NONE", TURNOUT_VERBOSITY: "trace", TURNOUT_MAX_SESSIONS: "7" }),
    configOf(["--config", file]),
  ]);
  for (const { settings, upstreams, warnings } of configs) {
    assert.deepEqual(
      [settings.logLevel, settings.maxConnections, upstreams.map(({ tag }) => tag), warnings],
      ["trace", 7, ["direct"], []],
    );
  }
  await assert.rejects(configOf(["--verbosity", "loud"]), /--verbosity: "loud" is not valid/);
  await assert.rejects(configOf([], { TURNOUT_VERBOSITY: "off", TURNOUT_LOG_LEVEL: "info" }), /are the same setting/);
});

test("--tcp-timeout resets an idle connection", async (t) => {
  const { at, flags } = await forwarding(t);
  const log = join(tempDir(t), "access.log");
  await startTurnout(t, [...flags, "--tcp-timeout", 0.2, "--access-log", log]);
  assert.equal((await untilHungUp(t, local, at, "hello")).ending, "reset");
  await eventually(() => readFileSync(log, "utf8").includes("timed-out"));
});

test("--tcp-timeout counts from the last byte", async (t) => {
  const { at, flags } = await forwarding(t);
  await startTurnout(t, [...flags, "--tcp-timeout", 1]);
  const wire = await local.connect(t, at);
  // However the machine stalls, the reset comes no sooner than that after the last bytes that came back were sent.
  let lastSent = performance.now();
  for (let round = 0; round < 15 && !wire.ending; round++) {
    const sent = performance.now();
    if (
      await assertEchoes(wire).then(
        () => true,
        () => false,
      )
    )
      lastSent = sent;
    await sleep(100);
  }
  await wire.readAll();
  assert.ok(performance.now() - lastSent >= 1000);
});

test("--exit-on-fatal-error ends the gateway at --max-sessions", async (t) => {
  const { at, flags } = await forwarding(t);
  const command = [
    process.execPath,
    projectPath("bin/turnout.js"),
    ...flags,
    "--max-sessions=1",
    "--exit-on-fatal-error",
  ];
  const turnout = local.start(t, command);
  await turnout.waitForLog("listening on");
  await assertEchoes(await local.connect(t, at));
  await untilHungUp(t, local, at, "one too many");
  assert.equal(await turnout.exited, 1);
  assert.match(turnout.stderr, /turning clients away because 1 are connected.*exiting because of a fatal error/s);
});
