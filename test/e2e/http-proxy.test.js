// HTTP proxy clients on the main port.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import fc from "fast-check";
import {
  asked,
  assertEchoes,
  echo,
  eventually,
  freePort,
  local,
  noise,
  sha256,
  startEcho,
  startInFront,
  startOrigin,
  startSite,
  startSocksUpstream,
  startTurnout,
  tempFile,
  watchDescriptors,
} from "../support/index.js";
import { basic, head, readResponse } from "../support/proxy-client.js";

const OK = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok";

async function start(t, args = []) {
  const [turnout, origin] = await Promise.all([startTurnout(t, ["--allow-direct", ...args]), startOrigin(t)]);
  const send = (text) => local.connect(t, turnout, text);
  /** Sends a request for the origin, and gives both ends and the head that arrived. */
  async function pass(method, lines = [], body = "") {
    const client = await send(head(`${method} http://${origin.address}/`, ...lines) + body);
    const server = await origin.accept();
    return { client, server, arrived: await server.readUntil("\r\n\r\n") };
  }
  return { turnout, origin, send, pass };
}

test("CONNECT carries early bytes, and gives the true status", async (t) => {
  const refusals = { "refused.test": { refuse: 5 }, "late.test": { refuse: 6 } };
  const upstream = await startSocksUpstream(t, { serve: echo, each: ({ host }) => refusals[host] });
  const rules = tempFile(t, "rules", "dst domain ads.test reject\ndst port 1 require nothing\n");
  const turnout = await startInFront(t, [upstream], ["--policy", rules]);
  const connect = (target) => local.connect(t, turnout, `${head(`CONNECT ${target}`)}early`);

  const wire = await connect("[2001:db8::1]:7");
  assert.equal(await wire.readUntil("early"), "HTTP/1.1 200 OK\r\n\r\nearly");
  await assertEchoes(wire, noise(1 << 20));
  const statuses = { "ads.test:443": 403, "refused.test:7": 502, "late.test:7": 504, "site.test:1": 503 };
  for (const bad of ["site.test", "site.test:0", "a@site.test:7", "127.1:7", "/"]) statuses[bad] = 400;
  for (const [target, status] of Object.entries(statuses)) {
    const refused = await connect(target);
    assert.equal((await readResponse(refused)).status, status, target);
    assert.equal((await refused.readAll()).length, 0);
  }
});

test("pipelined requests are each routed by their own URL, logged and answered in order", async (t) => {
  const site = await startSite(t);
  const [near, far] = await Promise.all([1, 2].map(() => startSocksUpstream(t, { connectTo: site })));
  const list = tempFile(t, "list", near.section("near", "capabilities = a") + far.section("far", "capabilities = b"));
  const rules = "dst domain a.test require a\ndst domain b.test require b\ndst domain ads.test reject\n";
  const log = tempFile(t, "access.log", "");
  const files = ["--list", list, "--policy", tempFile(t, "rules", rules), "--access-log", log];
  const turnout = await startTurnout(t, [...files, "--probe", 0, "--warm", 0]);
  const wire = await local.connect(
    t,
    turnout,
    [
      head("GET http://a.test?1", "Host: b.test"),
      `${head("POST http://b.test:81/2", "Content-Length: 4")}body\r\n`,
      head("GET http://ads.test/"),
      head("HEAD http://a.test/bytes/50"),
      `${head("PUT http://b.test/4", "Transfer-Encoding: chunked", "Connection: close")}2;x=y\r\nbo\r\n2\r\ndy\r\n0\r\n\r\n`,
    ].join(""),
  );
  assert.equal((await readResponse(wire)).body, "hello");
  assert.equal((await readResponse(wire)).body, sha256("body"));
  assert.equal((await readResponse(wire)).status, 403);
  assert.match((await readResponse(wire, { bodyless: true })).head, /Content-Length: 50\r/);
  assert.equal((await readResponse(wire)).body, sha256("body"));
  assert.deepEqual([(await wire.readAll()).length, wire.ending], [0, "end"]);

  assert.deepEqual(
    [asked(near), asked(far)],
    [
      ["a.test 80", "a.test 80"],
      ["b.test 81", "b.test 80"],
    ],
  );
  const seen = site.requests.map(({ url, headers }) => headers.host + url);
  assert.deepEqual(seen, ["a.test/?1", "b.test:81/2", "a.test/bytes/50", "b.test/4"]);
  const lines = await eventually(() => /^(.*\n){5}$/.exec(readFileSync(log, "utf8"))?.[0].trim().split("\n"));
  const outcomes = lines.map((line) => JSON.parse(line)).map(({ upstream, outcome }) => `${upstream} ${outcome}`);
  assert.deepEqual(outcomes.sort(), [
    "far finished",
    "far finished",
    "near finished",
    "near finished",
    "null rejected",
  ]);
});

test("logins are checked for each request, and what concerns one hop stops there", async (t) => {
  const { origin, send } = await start(t, ["--auth-file", tempFile(t, "users", "nina:pä:ss\n")]);
  const get = (...lines) => head(`GET http://${origin.address}/`, ...lines);
  const hop = ["Connection: X-Hop", "X-Hop: 1", "Keep-Alive: 5", "Proxy-Connection: keep-alive", "TE: trailers"];
  const client = await send(get(`Proxy-Authorization: ${basic("nina:pä:ss")}`, ...hop, "Upgrade: x", "X-Kept: 1"));
  const server = await origin.accept();
  assert.equal(
    await server.readUntil("\r\n\r\n"),
    head("GET /", `Host: ${origin.address}`, "X-Kept: 1", "Connection: close"),
  );
  server.end(OK.replace("\r\n", `\r\n${hop.join("\r\n")}\r\nProxy-Authenticate: Basic\r\n`));
  assert.equal(
    await client.readUntil("ok"),
    "HTTP/1.1 200 OK\r\nContent-Length: 2\r\nConnection: keep-alive\r\n\r\nok",
  );

  for (const value of [undefined, basic("nina:pä"), basic("nobody:"), "Basic", "Basic !!", "Digest x"]) {
    client.write(value ? get(`Proxy-Authorization: ${value}`) : get());
    assert.match((await readResponse(client)).head, /^HTTP\/1.1 407 .*Proxy-Authenticate: Basic/s);
  }
  assert.equal(origin.accepted.length, 1);
});

test("a request that could be read in two ways is refused, with whatever hides in it", async (t) => {
  const { origin, send } = await start(t);
  const url = `http://${origin.address}/`;
  for (const lines of [
    ["Content-Length: 5", "Transfer-Encoding: chunked"],
    ["Content-Length: 5", "Content-Length: 0"],
    ["Content-Length: +5"],
    ["Content-Length : 5"],
    ["Transfer-Encoding: gzip, chunked"],
    ["X: 1", " Transfer-Encoding: chunked"],
    ["X: 1\rContent-Length: 5"],
    ["Host: a", "Host: b"],
  ]) {
    const wire = await send(`${head(`POST ${url}`, ...lines)}0\r\n\r\n${head(`GET ${url}`)}`);
    assert.deepEqual(String(await wire.readAll()).match(/HTTP\/1.1 \d+/g), ["HTTP/1.1 400"], String(lines));
  }
  const hidden = head(`GET ${url}`);
  const unread = await send(head(`POST ftp://${origin.address}/`, `Content-Length: ${hidden.length}`) + hidden);
  assert.deepEqual(String(await unread.readAll()).match(/HTTP\/1.1 \d+/g), ["HTTP/1.1 400"]);
  assert.equal(origin.accepted.length, 0);

  const badChunk = await send(`${head(`POST ${url}`, "Transfer-Encoding: chunked")}1\nx\r\n0\r\n\r\n${hidden}`);
  assert.deepEqual(String(await badChunk.readAll()).match(/HTTP\/1.1 \d+/g), ["HTTP/1.1 400"]);
});

test("a response is framed anew, and one that is cut or malformed never looks whole", async (t) => {
  const { pass, send, origin } = await start(t);
  const closing = await pass("GET");
  closing.server.end("HTTP/1.0 200 OK\r\n\r\nabc");
  assert.match(await closing.client.readUntil("0\r\n\r\n"), /chunked\r\n.*\r\n\r\n3\r\nabc\r\n0\r\n\r\n$/s);

  const legacy = await send(`GET http://${origin.address}/ HTTP/1.0\r\n\r\n`);
  (await origin.accept()).write("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n0\r\n\r\n");
  assert.equal(String(await legacy.readAll()), "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\nabc");

  const doubled = await pass("GET", ["Connection: close"]);
  doubled.server.end(OK + OK);
  assert.equal(String(await doubled.client.readAll()).match(/HTTP/g).length, 1);

  const cut = await pass("GET");
  cut.server.write(OK.replace("Length: 2", "Length: 3"));
  await cut.client.readUntil("ok");
  cut.server.end();
  await cut.client.readAll();
  assert.equal(cut.client.ending, "reset");

  for (const answer of ["", "SSH-2.0\r\n", "HTTP/1.1 101 Go\r\nUpgrade: x\r\n\r\n", OK.replace(": 2", ": 2, 3")]) {
    const { client, server } = await pass("GET");
    server.end(answer);
    assert.equal((await readResponse(client)).status, 502, answer);
  }
});

test("100-continue, and an answer in its place, come from the site", async (t) => {
  const { pass } = await start(t);
  const expecting = ["Expect: 100-continue", "Content-Length: 4"];
  const { client, server, arrived } = await pass("PUT", expecting);
  assert.match(arrived, /Expect: 100-continue/);
  server.write("HTTP/1.1 100 Continue\r\n\r\n");
  assert.equal((await readResponse(client)).status, 100);
  client.write("body");
  assert.equal(String(await server.read(4)), "body");
  server.end(OK);
  assert.equal((await readResponse(client)).body, "ok");

  const refused = await pass("PUT", expecting);
  refused.server.end("HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n");
  assert.match(String(await refused.client.readAll()), /^HTTP\/1.1 413 .*Connection: close/s);
});

test("an upgrade becomes a tunnel, unless it is to HTTP/2", async (t) => {
  const { pass } = await start(t);
  const { client, server, arrived } = await pass("GET", ["Connection: keep-alive, Upgrade", "Upgrade: websocket"]);
  assert.match(arrived, /Connection: Upgrade\r\nUpgrade: websocket\r\n/);
  server.write("HTTP/1.1 101 Switching\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\nfirst");
  assert.match(await client.readUntil("first"), /^HTTP\/1.1 101 .*Upgrade: websocket\r\n\r\nfirst$/s);
  client.end(noise(1 << 20));
  assert.ok((await server.readAll()).equals(noise(1 << 20)));
  server.end("last");
  assert.deepEqual([String(await client.readAll()), client.ending], ["last", "end"]);

  assert.doesNotMatch((await pass("GET", ["Connection: Upgrade", "Upgrade: h2c"])).arrived, /upgrade/i);
});

test("a client that leaves while it waits is noticed, and one that half-closes is answered", async (t) => {
  const { pass, turnout } = await start(t);
  const released = watchDescriptors(turnout);
  const gone = await pass("GET");
  gone.client.reset();
  await gone.server.readAll();
  assert.equal(gone.server.ending, "reset");

  const { client, server } = await pass("GET");
  client.end();
  await server.readAll();
  server.end(OK);
  assert.equal((await readResponse(client)).body, "ok");
  await released();
});

test("a request for the gateway itself goes round no more than once", async (t) => {
  const { turnout, send } = await start(t);
  assert.equal((await readResponse(await send(head(`GET http://${turnout.address}/`)))).status > 500, true);
  await turnout.waitForLog("stopped a loop");
  assert.equal((await readResponse(await send(head("GET /", `Host: ${turnout.address}`)))).status, 400);
  await turnout.waitForLog("connected straight");
});

test("the drain closes idle connections at once, and lets a request finish", async (t) => {
  const { pass, turnout } = await start(t, ["--drain", 100]);
  const [idle, busy] = [await pass("GET"), await pass("GET")];
  idle.server.end(OK);
  await readResponse(idle.client);
  turnout.signal("SIGTERM");
  await idle.client.readAll();
  busy.server.end(OK);
  assert.match(String(await busy.client.readAll()), /Connection: close\r\n\r\nok$/);
  assert.equal(await turnout.exited, 0);
});

test("no HTTP or SOCKS4 client can crash the gateway or make it leak", async (t) => {
  // Whatever host a change makes of it, a request gets no further than this upstream.
  const upstream = await startSocksUpstream(t, { connectTo: await startEcho(t) });
  const turnout = await startInFront(t, [upstream], ["--log-level", "trace", "--warm", 0]);
  const released = watchDescriptors(turnout);
  const valid = fc.constantFrom(
    `${head("POST http://a.test/", "Transfer-Encoding: chunked")}2\r\nab\r\n0\r\n\r\n${head("GET http://b.test/")}`,
    head("GET http://a.test/", "Connection: upgrade", "Upgrade: x"),
    head(`CONNECT a.test:${freePort()}`),
    "\x04\x01\x00\x50\x00\x00\x00\x01id\x00a.test\x00",
  );
  const changes = fc.array(fc.tuple(fc.nat(90), fc.nat(255)), { maxLength: 2 });
  for (const [text, changed, resets] of fc.sample(fc.tuple(valid, changes, fc.boolean()), { seed: 4, numRuns: 300 })) {
    const bytes = Buffer.from(text, "latin1");
    for (const [at, value] of changed) bytes[at] = value;
    const wire = await local.connect(t, turnout);
    await wire.write(bytes);
    if (resets && !wire.socket.destroyed) wire.reset();
    else wire.end();
    await wire.readAll();
  }
  await released();
});
