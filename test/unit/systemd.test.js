import assert from "node:assert/strict";
import { createRequire } from "node:module";
import { test } from "node:test";
import { eventually, local, projectPath, tempFile } from "../support/index.js";
import { needsNotifySocket, startNotifySocket } from "../support/notify.js";

function hasSdNotify() {
  try {
    return Boolean(createRequire(import.meta.url)("sd-notify"));
  } catch {
    return false;
  }
}

const HIDE_SD_NOTIFY = `
  const Module = (await import("node:module")).default;
  const load = Module._load;
  Module._load = (name, ...rest) => load(name === "sd-notify" ? "./not-installed" : name, ...rest);`;

/** A program that runs `code` with `systemd` connected. */
function program(t, code, prelude = "") {
  const source = `${prelude}
    const systemd = (await import(${JSON.stringify(projectPath("dist/system/systemd.js"))})).connectSystemd(console.error);
    const loaded = Object.keys((await import("node:module")).default._cache).some((path) => path.includes("sd-notify"));
    console.log(loaded ? "through sd-notify" : "without sd-notify");
    ${code}`;
  return [process.execPath, tempFile(t, "notify.mjs", source)];
}

const WAYS = {
  "through sd-notify": { skip: !hasSdNotify() && "needs sd-notify: apt install g++ make libsystemd-dev, then npm ci" },
  "without sd-notify": { prelude: HIDE_SD_NOTIFY },
};

for (const [way, { prelude, skip }] of Object.entries(WAYS)) {
  const options = { ...needsNotifySocket, ...(skip && { skip }) };

  for (const abstract of [false, true]) {
    test(`notifies ${abstract ? "an abstract" : "a named"} socket ${way}`, options, async (t) => {
      const socket = await startNotifySocket(t, { abstract });
      const code = 'systemd.ready(); systemd.status("süß\\nREADY=1"); systemd.reloading(); systemd.stopping();';
      const before = process.hrtime.bigint() / 1000n;
      // It ends by itself: the watchdog's timer does not hold it.
      const env = { NOTIFY_SOCKET: socket.address, WATCHDOG_USEC: "600000000" };
      const run = await local.run(program(t, code, prelude), { env });
      assert.equal(run.status, 0, String(run));
      assert.equal(run.stdout, `${way}\n`);

      await eventually(() => socket.messages().length === 4);
      const [ready, status, reloading, stopping] = socket.messages();
      assert.deepEqual([ready, status, stopping], ["READY=1", "STATUS=süß READY=1", "STOPPING=1"]);
      const time = BigInt(/^RELOADING=1\nMONOTONIC_USEC=(\d+)$/.exec(reloading)[1]);
      assert.ok(before < time && time < process.hrtime.bigint() / 1000n);
    });
  }

  test(`feeds the watchdog ${way}`, options, async (t) => {
    const socket = await startNotifySocket(t);
    const ownPid = `process.env.WATCHDOG_PID = process.pid; ${prelude ?? ""}`;
    const env = { NOTIFY_SOCKET: socket.address, WATCHDOG_USEC: "60000" };
    local.start(t, program(t, "setTimeout(() => {}, 60_000);", ownPid), { env });
    await eventually(() => socket.messages().length >= 3);
    assert.deepEqual(new Set(socket.messages()), new Set(["WATCHDOG=1"]));
  });

  test(`survives a socket that is gone ${way}`, options, async (t) => {
    const env = { NOTIFY_SOCKET: "/nonexistent/notify" };
    const run = await local.run(program(t, "systemd.ready(); systemd.stopping();", prelude), { env });
    assert.equal(run.status, 0, String(run));
    if (prelude) assert.equal(run.lines("Cannot notify systemd at NOTIFY_SOCKET=/nonexistent").length, 2);
  });
}

test("leaves alone a watchdog that is another process's, or off", needsNotifySocket, async (t) => {
  for (const watchdog of [
    { WATCHDOG_USEC: "3000", WATCHDOG_PID: "1" },
    { WATCHDOG_USEC: "0" },
    { WATCHDOG_USEC: "x" },
  ]) {
    const socket = await startNotifySocket(t);
    // Timers fire in order, so a watchdog's would come first however slow the machine is.
    const command = program(t, "setTimeout(systemd.stopping, 50);");
    await local.must(command, { env: { NOTIFY_SOCKET: socket.address, ...watchdog } });
    await eventually(() => socket.messages().includes("STOPPING=1"));
    assert.deepEqual(socket.messages(), ["STOPPING=1"]);
  }
});

test("does nothing outside systemd", async (t) => {
  const env = { NOTIFY_SOCKET: undefined, WATCHDOG_USEC: "1000" };
  const run = await local.run(program(t, 'systemd.ready(); systemd.status("x");'), { env });
  assert.deepEqual([run.status, run.stderr, run.stdout], [0, "", "without sd-notify\n"]);
});
