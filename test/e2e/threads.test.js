// The pump on threads of its own.
import assert from "node:assert/strict";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { apiClient, TOKEN } from "../support/api.js";
import {
  eventually,
  freePort,
  noise,
  runTurnout,
  socksConnect,
  startOrigin,
  startTurnout,
  tempDir,
  tempFile,
  watchDescriptors,
} from "../support/index.js";

/** How many sockets each thread's epoll watches, leaving out the main thread's. A pump is known by its wake-up's tag. */
function socketsOnThreads({ pid }) {
  const read = (fd) => {
    try {
      return readFileSync(`/proc/${pid}/fdinfo/${fd}`, "utf8");
    } catch {
      return "";
    }
  };
  const pumps = readdirSync(`/proc/${pid}/fdinfo`)
    .map(read)
    .filter((info) => info.includes("data: fffffffffffffffd"));
  // Only streams are edge-triggered. Every pump has two timers and its wake-up, and the main one a listener as well.
  const threads = pumps.filter((info) => info.match(/events: +19 /g).length === 3);
  return threads.map((info) => info.match(/^tfd:/gm).length - 3);
}

async function start(t, args, options) {
  const origin = await startOrigin(t);
  const turnout = await startTurnout(t, ["--allow-direct", "--max-wait", 20, ...args], options);
  const open = async () => ({ client: await socksConnect(t, turnout, origin), server: await origin.accept() });
  const onThreads = () => socketsOnThreads(turnout).reduce((sum, count) => sum + count, 0) / 2;
  const handedOver = (count) => eventually(() => onThreads() === count, `${count} flows on threads`);
  return { turnout, open, handedOver };
}

async function assertCarries(from, to, bytes) {
  from.write(bytes);
  assert.ok((await to.read(bytes.length)).equals(bytes), "other bytes arrived than were sent");
}

/** A gateway whose JavaScript stands still between `freeze` and `thaw`. */
async function startFreezable(t, args) {
  const folder = tempDir(t);
  const [frozen, thawed] = ["frozen", "thawed"].map((name) => join(folder, name));
  const freezer = `const fs = require("node:fs");
    process.on("SIGUSR2", () => {
      fs.writeFileSync(${JSON.stringify(frozen)}, "");
      const cell = new Int32Array(new SharedArrayBuffer(4));
      while (!fs.existsSync(${JSON.stringify(thawed)})) Atomics.wait(cell, 0, 0, 10);
    });`;
  const gateway = await start(t, args, { env: { NODE_OPTIONS: `--require=${tempFile(t, "freezer.cjs", freezer)}` } });
  const freeze = () => {
    process.kill(gateway.turnout.pid, "SIGUSR2");
    return eventually(() => existsSync(frozen));
  };
  return { ...gateway, freeze, thaw: () => writeFileSync(thawed, "") };
}

const block = noise(1 << 20);
const twice = Buffer.concat([block, block]);

/** Streams until `stop` is set, and gives the bytes sent and received. */
async function stream(flow) {
  const [source, sink] = [flow.server.release(), flow.client.release()];
  const closed = [source, sink].map((socket) => new Promise((resolve) => socket.on("close", resolve)));
  let [sent, received, isWrong] = [0, 0, false];
  sink.on("data", (chunk) => {
    const at = received % block.length;
    isWrong ||= !chunk.equals(twice.subarray(at, at + chunk.length));
    received += chunk.length;
  });
  sink.on("end", () => sink.end());
  for (const socket of [source, sink]) socket.resume();
  for (; !flow.stop && !source.destroyed; sent += block.length) {
    if (!source.write(block)) await Promise.race([once(source, "drain").catch(() => {}), closed[0]]);
    await new Promise((resume) => setImmediate(resume));
  }
  source.end();
  await Promise.all(closed);
  assert.ok(!isWrong, "other bytes arrived than were sent");
  return { sent, received };
}

describe("threads", { concurrency: 3 }, () => {
  test("there is one for each core, and long flows are shared out among them", async (t) => {
    assert.equal(socketsOnThreads((await start(t, [])).turnout).length, Math.min(availableParallelism(), 64));
    const { turnout, open, handedOver } = await start(t, ["--threads", 3]);
    for (let count = 0; count < 6; count++) await open();
    await handedOver(6);
    assert.deepEqual(socketsOnThreads(turnout), [4, 4, 4]);
  });

  test("cores that the process may not use get none", async (t) => {
    const [core] = readFileSync("/proc/self/status", "utf8").match(/(?<=Cpus_allowed_list:\s)\d+/);
    const { turnout } = await start(t, [], { wrapper: ["taskset", "--cpu-list", core] });
    assert.deepEqual(socketsOnThreads(turnout), [0]);
  });

  test("so many that they would starve connections of descriptors are refused", async () => {
    const flags = ["check", "--port", freePort(), "--allow-direct", "--threads", 250];
    const { status, stderr } = await runTurnout(flags, { wrapper: ["prlimit", "--nofile=1050"] });
    assert.notEqual(status, 0);
    assert.match(stderr, /250 of them would take over half of the 1050 descriptors; lower --threads/);
  });

  test("of two flows that turn fast on one thread, one is passed on, and no byte is lost", async (t) => {
    const { turnout, open, handedOver } = await start(t, ["--threads", 2]);
    const released = watchDescriptors(turnout);
    const flows = [];
    // One at a time, so that they alternate between the threads.
    while (flows.length < 3) await handedOver(flows.push(await open()));
    const spread = () => String(socketsOnThreads(turnout));
    const [before, after] = [spread(), String(socketsOnThreads(turnout).reverse())];
    assert.notEqual(before, after);
    const [first, quiet, last] = flows;
    const streams = [first, last].map(stream);
    await eventually(() => spread() === after, "a flow on the other thread");
    first.stop = last.stop = true;
    for (const { sent, received } of await Promise.all(streams)) assert.equal(received, sent);
    await assertCarries(quiet.client, quiet.server, noise(100));
    quiet.client.reset();
    await released();
  });

  test("bytes and a half-close pass while JavaScript stands still", async (t) => {
    const { open, handedOver, freeze, thaw } = await startFreezable(t, ["--threads", 2]);
    const { client, server } = await open();
    await handedOver(1);
    await freeze();
    await assertCarries(server, client, noise(8 << 20));
    client.end("last");
    assert.equal(String(await server.readAll()), "last");
    thaw();
    server.end();
    await client.readAll();
    assert.deepEqual([client.ending, server.ending], ["end", "end"]);
  });

  test("with none, bytes wait for JavaScript", async (t) => {
    const { open, freeze, thaw } = await startFreezable(t, ["--threads", 0]);
    const { client, server } = await open();
    await assertCarries(server, client, noise(4 << 20));
    await freeze();
    client.write("late");
    await sleep(200);
    assert.equal(server.pending.length, 0);
    thaw();
    assert.equal(String(await server.read(4)), "late");
  });

  test("a reset and a half-close that times out are passed on from a thread", async (t) => {
    const { turnout, open, handedOver } = await start(t, ["--threads", 2, "--half-close-timeout", 0.5]);
    const released = watchDescriptors(turnout);
    const [reset, halfClosed] = [await open(), await open()];
    await handedOver(2);
    await assertCarries(reset.server, reset.client, noise(4 << 20));
    reset.server.reset();
    halfClosed.client.end();
    await Promise.all([reset.client.readAll(), halfClosed.client.readAll()]);
    assert.deepEqual([reset.client.ending, halfClosed.client.ending], ["reset", "reset"]);
    await released();
  });

  test("flows that are counted and cut at full speed get no wrong byte, and their neighbours end whole", async (t) => {
    const port = freePort();
    const flags = ["--threads", 3, "--stats-bind", port, "--token-file", tempFile(t, "token", TOKEN)];
    const { turnout, open } = await start(t, [...flags, "--access-log", "-"]);
    const api = apiClient({ port }, TOKEN);
    await api.get("connections");
    const released = watchDescriptors(turnout);

    for (let round = 0; round < 4; round++) {
      const flows = [];
      for (let count = 0; count < 6; count++) flows.push(await open());
      const ports = flows.map(({ client }) => client.socket.localPort);
      const streams = flows.map(stream);
      const listed = await eventually(async () => {
        const { connections } = await api.get("connections");
        const own = ports.map((from) => connections.find(({ src_port }) => src_port === from));
        return own.every((flow) => flow?.rx_bytes > round << 21) && own;
      });
      await Promise.all(listed.slice(0, 3).map(({ id }) => api.post("close", { id })));
      for (const flow of flows.slice(3)) flow.stop = true;
      for (const { sent, received } of (await Promise.all(streams)).slice(3)) assert.equal(received, sent);
    }
    await released();
    const lines = () => turnout.stdout.split("\n").slice(0, -1);
    await eventually(() => lines().length === 24);
    const logged = lines().reduce((sum, line) => sum + JSON.parse(line).rx_bytes, 0);
    assert.equal(logged, (await api.get("overview")).direct.rx_bytes, "the flows' own counts add up to the total");
  });
});
