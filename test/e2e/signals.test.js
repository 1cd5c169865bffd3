// Reloading and stopping while connections are open.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { test } from "node:test";
import {
  assertEchoes,
  echo,
  eventually,
  inTime,
  listOf,
  local,
  noise,
  sha256,
  socksConnect,
  startHttpUpstream,
  startInFront,
  startOrigin,
  startSocksUpstream,
  startTurnout,
  tempFile,
} from "../support/index.js";

const to = { host: "site.test", port: 7 };
const payload = noise(4 << 20);

/** Starts a download and returns a function that finishes it. */
async function startDownload(t, turnout, upstream) {
  const wire = await socksConnect(t, turnout, to);
  const server = upstream.requests.at(-1).wire;
  server.write(payload.subarray(0, payload.length / 2));
  const start = await wire.read(1 << 20);
  return async () => {
    server.end(payload.subarray(payload.length / 2));
    assert.equal(sha256(Buffer.concat([start, await wire.readAll()])), sha256(payload));
    wire.close();
  };
}

test("SIGHUP moves new flows to the new upstreams while a download goes on", async (t) => {
  const [old, next] = [await startSocksUpstream(t, { silent: true }), await startHttpUpstream(t, { serve: echo })];
  const turnout = await startInFront(t, [old]);
  const finish = await startDownload(t, turnout, old);
  writeFileSync(turnout.list, listOf([next]));
  turnout.signal("SIGHUP");
  await turnout.waitForLog(/reloaded/i);

  await assertEchoes(await socksConnect(t, turnout, to));
  assert.deepEqual([old.requests.length, next.requests.length], [1, 1]);
  await finish();
});

test("SIGHUP with a broken file changes nothing, not even what the other file says", async (t) => {
  const [old, next] = [await startSocksUpstream(t, { silent: true }), await startHttpUpstream(t, { serve: echo })];
  const rules = tempFile(t, "policy.rules", "");
  const turnout = await startInFront(t, [old], ["--policy", rules]);
  const finish = await startDownload(t, turnout, old);
  for (const [list, policy, fault] of [
    [listOf([next]), "\ndefault rejekt\n", /policy\.rules:2/],
    ["[next]\naddress = 127.0.0.1:1\nprotocol = sox\n", "default reject\n", /upstreams\.ini:3/],
  ]) {
    writeFileSync(turnout.list, list);
    writeFileSync(rules, policy);
    turnout.signal("SIGHUP");
    await turnout.waitForLog(fault);
    await socksConnect(t, turnout, to);
  }
  assert.deepEqual([old.requests.length, next.requests.length], [3, 0]);
  await finish();
});

test("SIGTERM stops accepting, lets open flows finish, then exits", async (t) => {
  const upstream = await startSocksUpstream(t, { silent: true });
  const turnout = await startInFront(t, [upstream], ["--drain", 600]);
  const finish = await startDownload(t, turnout, upstream);
  turnout.signal("SIGTERM");
  const refused = () =>
    local.connect(t, turnout).then(
      (wire) => wire.close(),
      (error) => error.code === "ECONNREFUSED",
    );
  await eventually(refused);
  await finish();
  assert.equal(await inTime(turnout.exited, "the exit"), 0);
});

for (const [when, drain, signals] of [
  ["when --drain is over", 0.3, 1],
  ["at a second signal", 600, 2],
]) {
  test(`${when}, the flows still open are reset, so that they do not look complete`, async (t) => {
    const turnout = await startInFront(t, [await startSocksUpstream(t, { serve: echo })], ["--drain", drain]);
    const wire = await socksConnect(t, turnout, to);
    await assertEchoes(wire);
    const linesBefore = turnout.lines().length;
    turnout.signal("SIGTERM");
    await eventually(() => turnout.lines().length > linesBefore);
    if (signals === 2) turnout.signal("SIGTERM");

    assert.equal(await inTime(turnout.exited, "the exit"), 0);
    await wire.readAll();
    assert.equal(wire.ending, "reset");
  });
}

test("an upload that has only just begun is reset when the gateway is killed", async (t) => {
  const [site, turnout] = await Promise.all([startOrigin(t), startTurnout(t, ["--allow-direct", "--max-wait", 20])]);
  await socksConnect(t, turnout, site, { first: "the beginning" });
  const arriving = await site.accept();
  await arriving.readUntil("the beginning");
  await turnout.kill();
  await arriving.readAll();
  assert.equal(arriving.ending, "reset");
});
