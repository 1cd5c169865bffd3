import assert from "node:assert/strict";
import { existsSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { parseDestination } from "../../dist/net/address.js";
import { Counters } from "../../dist/observe/counters.js";
import { startStatsServer } from "../../dist/observe/stats-server.js";
import { defer, eventually, freePort, local, needs, needsSandbox, tempDir, tempFile } from "../support/index.js";
import { captureLog, upstreamView } from "../support/views.js";

const SOURCE = { upstreams: () => [upstreamView("a")], direct: new Counters() };
const GET = "GET /version HTTP/1.1\r\nHost: x\r\n\r\n";

async function start(t, bind, source = SOURCE) {
  const server = await startStatsServer(bind, source);
  defer(t, () => server.close());
  return server;
}

async function startOnPort(t, source) {
  const at = { host: "127.0.0.1", port: freePort() };
  const server = await start(t, parseDestination(`${at.host}:${at.port}`), source);
  return { ...server, url: `http://${at.host}:${at.port}`, connect: () => local.connect(t, at) };
}

async function exchange(server, request) {
  const wire = await server.connect();
  wire.write(request);
  return String(await wire.readAll());
}

test("answers only GET and HEAD, and only on its routes", async (t) => {
  const server = await startOnPort(t);
  assert.equal((await fetch(`${server.url}/status?x=1`, { method: "HEAD" })).status, 200);
  assert.equal((await fetch(`${server.url}/%zz`)).status, 400);
  const missing = await fetch(`${server.url}/<b>`);
  assert.deepEqual([missing.status, missing.headers.get("content-type")], [404, "text/plain; charset=utf-8"]);
  // The reply comes, and the connection ends, without the body.
  const post = await exchange(server, "POST /status HTTP/1.1\r\nHost: x\r\nContent-Length: 1000000000\r\n\r\n");
  assert.match(post, /^HTTP\/1.1 405 .*allow: GET/s);
});

test("refuses long heads, junk and queues of requests", async (t) => {
  const server = await startOnPort(t);
  assert.match(await exchange(server, `GET / HTTP/1.1\r\nX: ${"x".repeat(17_000)}`), /^HTTP\/1.1 431/);
  assert.match(await exchange(server, "\x16\x03\x01\x02\x00\r\n"), /^HTTP\/1.1 400/);
  const replies = await exchange(server, GET.repeat(100));
  assert.deepEqual(replies.match(/HTTP\/1.1 \d+/g), ["HTTP/1.1 200", "HTTP/1.1 429"]);
});

test("keeps a connection for one request after another", async (t) => {
  const wire = await (await startOnPort(t)).connect();
  for (let count = 0; count < 50; count++) {
    wire.write(GET);
    assert.match(await wire.readUntil("\r\n\r\n"), /HTTP\/1.1 200/);
  }
});

test("takes 64 connections, and drops those that dawdle", async (t) => {
  const server = await startOnPort(t);
  const idlers = await Promise.all(Array.from({ length: 64 }, server.connect));
  assert.equal(await exchange(server, GET), "");
  const drip = setInterval(() => idlers[0].write("GET / HTTP/1.1\r\n".at(dripped++) ?? "x"), 200);
  let dripped = 0;
  t.after(() => clearInterval(drip));
  await Promise.all(idlers.map((wire) => wire.readAll()));
  await eventually(async () => (await fetch(`${server.url}/version`)).ok);
});

test("a page that fails is logged, and the server goes on", async (t) => {
  const log = captureLog(t);
  const source = { ...SOURCE, upstreams: () => [{ counters: new Counters() }] };
  const server = await startOnPort(t, source);
  assert.equal((await fetch(`${server.url}/status`)).status, 500);
  assert.match(log[0], /^ERROR Statistics: \/status failed: /);
  assert.equal((await fetch(`${server.url}/version`)).status, 200);
});

test("closing does not wait for clients", async (t) => {
  const server = await startOnPort(t);
  const wire = await server.connect();
  await wire.write(`${GET}GET /sta`);
  await wire.readUntil("\r\n\r\n");
  await server.close();
  assert.doesNotMatch(String(await wire.readAll()), /408/);
});

test("replaces a Unix socket left by a crash, and removes its own", needs("curl"), async (t) => {
  const path = join(tempDir(t), "stats.sock");
  const crash = 'require("net").createServer().listen(process.argv[1], () => process.kill(process.pid, "SIGKILL"))';
  await local.run([process.execPath, "-e", crash, path]);
  assert.ok(existsSync(path));
  const server = await start(t, path);
  await assert.rejects(start(t, path), /stats.sock: another program listens there\. Stop it/);
  assert.match(await local.must(["curl", "-sS", "--unix-socket", path, "http://localhost/"]), /is running/);
  await server.close();
  assert.ok(!existsSync(path));
});

test("leaves other files alone, and says why it cannot listen", async (t) => {
  const file = tempFile(t, "precious", "keep");
  symlinkSync(file, `${file}.link`);
  await assert.rejects(start(t, file), /precious: a file that is not a socket has that name\. Move it/);
  await assert.rejects(start(t, `${file}.link`), /not a socket/);
  assert.equal(readFileSync(`${file}.link`, "utf8"), "keep");
  await assert.rejects(start(t, `${file}.d/s`), /there is no directory .*precious\.d\. Create it/);
  await assert.rejects(start(t, file + "x".repeat(100)), /107 bytes at most/);

  const { url } = await startOnPort(t);
  await assert.rejects(start(t, parseDestination(new URL(url).host)), /127.0.0.1:\d+: another program listens there/);
});

test("says so when the address is not this host's", needsSandbox, async (t) => {
  await assert.rejects(
    start(t, parseDestination("[2001:db8::1]:80")),
    /\[2001:db8::1\]:80: this host has no such address/,
  );
});
