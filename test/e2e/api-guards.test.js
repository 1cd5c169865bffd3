// Who may use the JSON API.
import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { Agent } from "node:http";
import { join } from "node:path";
import { test } from "node:test";
import { addApi } from "../../dist/gateway/api/routes.js";
import { Counters } from "../../dist/observe/counters.js";
import { startStatsServer } from "../../dist/observe/stats-server.js";
import {
  apiClient,
  freePort,
  httpRequest,
  local,
  needs,
  runTurnout,
  startInFront,
  startSocksUpstream,
  startWithApi,
  TOKEN,
  tempDir,
  tempFile,
} from "../support/index.js";

const READINGS = ["connections", "events", "busiest", "explain?destination=a.test", "gateway"];
const CHANGES = ["probe", "drain", "pin", "close", "reload", "stop"];

const start = async (t) => startWithApi(t, [await startSocksUpstream(t)]);
const statusWith = async (to, token) => (await apiClient(to, token).ask("events")).status;

/** Without `--token-file`. `reveal()` asks the control socket for the token. */
async function startWithState(t, stateDir, bind) {
  const stats = bind ? { socketPath: bind } : { port: freePort() };
  const flags = ["--stats-bind", bind ?? `0.0.0.0:${stats.port}`, "--state-dir", stateDir];
  const turnout = await startInFront(t, [await startSocksUpstream(t)], flags);
  const curl = ["curl", "-sS", "--noproxy", "*", "--abstract-unix-socket", `turnout/${turnout.port}`];
  const reveal = async () => JSON.parse(await local.must([...curl, "http://turnout/api/v1/token"]));
  return Object.assign(turnout, { stats, reveal });
}

test("without the token in its header, nothing private is read and nothing is changed", async (t) => {
  const turnout = await start(t);
  const stranger = apiClient(turnout.stats);
  for (const route of READINGS) assert.equal((await stranger.ask(route)).status, 401, route);
  for (const route of CHANGES) assert.equal((await stranger.ask(route, {})).status, 401, route);
  for (const [route, headers] of [
    [`events?token=${TOKEN}`, {}],
    ["%65vents", {}],
    ["events?/overview", {}],
    ["events", { cookie: `token=${TOKEN}` }],
    ["events", { authorization: `Basic ${TOKEN}` }],
    ["events", { authorization: `Bearer ${TOKEN.slice(0, -1)}` }],
    ["events", { authorization: `Bearer ${TOKEN}x` }],
    ["events", { authorization: "Bearer " }],
  ]) {
    const answer = await stranger.ask(route, undefined, headers);
    assert.deepEqual([answer.status, answer.headers["www-authenticate"]], [401, 'Bearer realm="turnout"'], route);
  }
  assert.equal((await stranger.get("overview")).trusted, false);
  assert.equal((await apiClient(turnout.stats, "wrong").get("overview")).trusted, false);
  assert.equal((await stranger.get("probes")).upstreams.length, 1);

  assert.equal((await turnout.api.get("overview")).trusted, true);
  assert.deepEqual(await turnout.api.get("events"), { events: [] });
  for (const route of READINGS) await turnout.api.get(route);
  assert.equal((await turnout.api.ask("token")).status, 404);
  await turnout.waitForLog("a wrong token came from 127.0.0.1");
  assert.ok(!turnout.stderr.includes(TOKEN.slice(0, -1)));
});

test("other origins are refused even with the token, and any host name or reverse proxy works", async (t) => {
  const { api, stats } = await start(t);
  const own = `127.0.0.1:${stats.port}`;
  for (const [status, headers] of [
    [403, { origin: "http://other.test" }],
    [403, { origin: "null" }],
    [403, { origin: "http://127.0.0.1:1" }],
    [403, { origin: `http://${own}.other.test` }],
    [403, { "sec-fetch-site": "cross-site" }],
    [403, { "sec-fetch-site": "same-site", origin: `http://${own}` }],
    [200, { origin: `http://${own}` }],
    [200, { origin: "http://router.test:8443", host: "Router.test:8443" }],
    [200, { origin: "https://router.test", host: "router.test:443" }],
    [200, { origin: "http://[::1]:81", host: "[::1]:81" }],
    [200, { origin: "http://router.test", "x-forwarded-host": "router.test, inner.test" }],
    [200, { origin: "https://router.test", "sec-fetch-site": "same-origin" }],
  ]) {
    for (const answer of [
      await api.ask("overview", undefined, headers),
      await api.ask("pin", { tag: null }, headers),
    ]) {
      assert.equal(answer.status, status, JSON.stringify(headers));
      assert.match(answer.headers["content-security-policy"], /frame-ancestors 'none'/);
      assert.doesNotMatch(Object.keys(answer.headers).join(), /access-control|set-cookie/);
    }
  }
  const headers = { origin: "http://other.test", "access-control-request-method": "POST" };
  assert.equal((await httpRequest(stats, "/api/v1/stop", { method: "OPTIONS", headers })).status, 403);
  for (const type of ["text/plain", "text/plain; application/json", "application/x-www-form-urlencoded", ""]) {
    assert.equal((await api.ask("stop", {}, { "content-type": type })).status, 415, type);
  }
  // What a rebound name sends.
  const rebound = { host: "other.test", origin: "http://other.test", "sec-fetch-site": "same-origin" };
  assert.equal((await apiClient(stats).ask("stop", {}, rebound)).status, 401);
  assert.equal((await httpRequest(stats, "/status", { method: "POST" })).status, 405);
  assert.equal((await httpRequest(stats, "/status", { headers })).status, 200);
});

test("guessing is slowed, alike for right and wrong, and the owner still gets in", async (t) => {
  const { stats } = await start(t);
  for (let guess = 0; guess < 10; guess++) assert.equal(await statusWith(stats, `guess-${guess}`), 401);
  const agent = new Agent({ keepAlive: true });
  t.after(() => agent.destroy());
  for (const [token, status] of [
    ["one-more", 401],
    [TOKEN, 200],
    // Showing the right one does not buy a connection more than one quick guess.
    [undefined, 401],
  ]) {
    if (!token) await statusWith({ ...stats, agent }, "quick");
    const before = performance.now();
    assert.equal(await statusWith({ ...stats, agent }, token ?? "slow"), status);
    assert.ok(performance.now() - before > 900);
  }
});

test("a host that holds every connection gives way to another", async (t) => {
  const { stats } = await start(t);
  await Promise.all(Array.from({ length: 64 }, () => local.connect(t, { host: "127.0.0.1", ...stats })));
  assert.equal(await statusWith({ ...stats, localAddress: "127.0.0.2" }, TOKEN), 200);
});

test("a token is made when its owner asks, outlasts a restart, and can be revoked", needs("curl"), async (t) => {
  const folder = join(tempDir(t), "state");
  const file = join(folder, "token");
  const first = await startWithState(t, folder);
  assert.equal(await statusWith(first.stats, "undefined"), 401);
  assert.ok(!existsSync(folder));
  const { token, ...where } = await first.reveal();
  const { port } = first.stats;
  assert.deepEqual(where, { address: `0.0.0.0:${port}`, url: `http://127.0.0.1:${port}/#token=${token}`, file });
  assert.match(token, /^[\w-]{32}$/);
  assert.equal(readFileSync(file, "utf8"), `turnout token 1\n${token}\n`);
  assert.deepEqual([statSync(file).mode & 0o777, readdirSync(folder)], [0o600, ["token"]]);
  assert.equal(await statusWith(first.stats, token), 200);
  await first.kill();

  const second = await startWithState(t, folder, join(tempDir(t), "stats.sock"));
  assert.deepEqual([await statusWith(second.stats), await statusWith(second.stats, token)], [401, 200]);
  rmSync(file);
  await apiClient(second.stats, token).post("reload");
  assert.equal(await statusWith(second.stats, token), 401);
  const fresh = await second.reveal();
  assert.deepEqual([fresh.url, await statusWith(second.stats, fresh.token)], [null, 200]);
  assert.ok(![token, fresh.token].some((each) => (first.stderr + second.stderr).includes(each)));
});

test("a token that cannot be stored is held in memory, and a newer file is left alone", needs("curl"), async (t) => {
  const newer = "turnout token 2\nin-a-form-that-is-yet-to-come\n";
  const folder = tempDir(t, { token: newer });
  for (const stateDir of ["none", folder, join(folder, "token/below")]) {
    const turnout = await startWithState(t, stateDir);
    const { token, file } = await turnout.reveal();
    await apiClient(turnout.stats, token).post("reload");
    assert.deepEqual(
      [file, (await turnout.reveal()).token, await statusWith(turnout.stats, token)],
      [null, token, 200],
    );
    if (stateDir === folder) await turnout.waitForLog(/will not outlast a restart: .* newer Turnout/);
  }
  assert.equal(readFileSync(join(folder, "token"), "utf8"), newer);
});

test("a reload reads --token-file again, and a bad one is refused without being quoted", async (t) => {
  const { api, stats, tokenFile } = await start(t);
  for (const [text, problem] of [
    ["", /there is no token/],
    ["hunter2\n", /short enough to be guessed/],
    ["hunter2 hunter2 hunter2\n", /has a space/],
    ['"hunter2hunter2hunter2"\n', /in quotes/],
    ["hunter2hunter2hunter2\nhunter2\n", /more than one line/],
  ]) {
    writeFileSync(tokenFile, text);
    const { error } = (await api.ask("reload", {})).json;
    assert.match(error, problem);
    assert.doesNotMatch(error, /hunter/);
  }
  writeFileSync(tokenFile, Buffer.from("\ufeff# For the page\r\n\r\n  a+new/token=for#the%page \r\n", "utf16le"));
  await api.post("reload");
  assert.deepEqual([await statusWith(stats, TOKEN), await statusWith(stats, "a+new/token=for#the%page")], [401, 200]);

  const flags = ["--port", freePort(), "--allow-direct", "--token-file", tempFile(t, "token", "short")];
  const { status, stderr } = await runTurnout(["check", ...flags]);
  assert.notEqual(status, 0);
  assert.match(stderr, /token: the token is short .* "openssl rand -hex 24"/);
});

test("while the gateway starts it is alive but not ready, and the API waits", async (t) => {
  const stats = { socketPath: join(tempDir(t), "stats.sock") };
  // A real start cannot be held at this point.
  const starting = { state: "starting", started: { port: [], listen: [], stateDir: false } };
  const source = { upstreams: () => [], direct: new Counters() };
  const server = await startStatsServer(stats.socketPath, source, async (app) => addApi(app, starting, "token"));
  t.after(() => server.close());
  const answers = await Promise.all(
    ["/healthz", "/readyz", "/api/v1/overview"].map((path) => httpRequest(stats, path)),
  );
  assert.deepEqual(
    answers.map(({ status, text }) => `${status} ${text}`),
    ["200 ok\n", "503 starting\n", '503 {"error":"the gateway is still starting"}'],
  );
});
