import assert from "node:assert/strict";
import { existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import {
  createLab,
  eventually,
  local,
  needsSandbox,
  runTurnout,
  startInFront,
  startSocksUpstream,
  tempDir,
  tempFile,
} from "../support/index.js";
import { backdate, cachedIn, sending, startListSite, subscribe } from "../support/list-site.js";

const LIST = "ads.test\n";
const MODIFIED = "Mon, 02 Mar 2026 10:00:00 GMT";
const silent = () => {};

async function stop(turnout) {
  turnout.signal("SIGTERM");
  assert.equal(await turnout.exited, 0);
}

test("a copy serves the next start and the commands, and is asked about only once it is a day old", async (t) => {
  const site = await startListSite(t, sending(LIST, { etag: '"one"', "last-modified": MODIFIED }));
  const rule = `dst list ${site.url} reject`;
  const first = await subscribe(t, rule);
  const { state, policy } = first;
  await first.waitForLog(/rules:1: .* has no copy in .* yet/);
  await first.waitForLog("downloaded http");
  await stop(first);
  const [copy] = cachedIn(state);
  assert.equal(statSync(copy).mode & 0o777, 0o600);
  const offline = ["--allow-direct", "--policy", policy, "--state-dir", state, "explain", "ads.test", "--offline"];
  assert.equal(JSON.parse((await runTurnout([...offline, "--json"])).stdout).verdict, "reject");

  // Lists are taken in turn, so the second shows that the first was passed over.
  backdate(copy, 23);
  const second = await subscribe(t, `${rule}\ndst list ${site.url}/later direct`, { state });
  await second.waitForLog("downloaded http");
  assert.deepEqual(
    site.requests.map(({ url }) => url),
    ["/list", "/list/later"],
  );
  const age = `turnout_list_age_seconds{list="${site.url}"}`;
  assert.equal(Math.floor((await second.metrics.samples()).get(age) / 3600), 23);

  backdate(copy, 25);
  site.answer = (response) => response.writeHead(304).end();
  const third = await subscribe(t, rule, { state });
  await eventually(async () => (await third.metrics.samples()).get(age) < 3600);
  const { headers } = site.requests[2];
  assert.deepEqual([headers["if-none-match"], headers["if-modified-since"]], ['"one"', MODIFIED]);
  assert.ok(Date.now() - statSync(copy).mtimeMs < 3_600_000);
  assert.ok(await third.rejects("ads.test"));

  writeFileSync(copy, readFileSync(copy, "utf8").replace("ads.test", "bad.test"));
  site.answer = silent;
  const fourth = await subscribe(t, rule, { state });
  await fourth.waitForLog("is not used: it is damaged");
  assert.equal(await fourth.rejects("bad.test"), false);
  assert.equal((await eventually(() => site.requests[3])).headers["if-none-match"], undefined);
  await stop(fourth);
});

test("reloads neither restart nor repeat a download, and keep a list that is stored nowhere", async (t) => {
  const waiting = [];
  const site = await startListSite(t, (response) => waiting.push(response));
  const rule = (path) => `dst list ${site.url}/${path} reject\n`;
  const turnout = await subscribe(t, rule("a") + rule("dropped"), { state: "none" });
  const reloadOften = async () => {
    for (let round = 0; round < 5; round++) await turnout.api.post("reload");
  };
  await eventually(() => waiting[0]);
  await reloadOften();
  assert.equal(waiting.length, 1);
  waiting[0].end(LIST);
  await eventually(() => waiting[1]);
  await reloadOften();
  assert.ok(await turnout.rejects("ads.test"));

  writeFileSync(turnout.policy, rule("a") + rule("added"));
  const { warnings } = await turnout.api.post("reload");
  assert.deepEqual(
    warnings.flatMap((warning) => /list\/\w+/.exec(warning) ?? []),
    ["list/added"],
  );
  await eventually(() => waiting[2]);
  assert.deepEqual(
    site.requests.map(({ url }) => url),
    ["/list/a", "/list/dropped", "/list/added"],
  );
  assert.deepEqual(turnout.lines("cannot download"), []);
  await stop(turnout);
});

test("a reload that is asked for checks a list again, and one by --watch does not", async (t) => {
  const site = await startListSite(t, sending(LIST, { etag: '"one"' }));
  const rules = (...paths) => paths.map((path) => `dst list ${site.url}/${path} reject\n`).join("");
  const first = await subscribe(t, rules("old"));
  await first.waitForLog("downloaded http");
  await stop(first);
  backdate(cachedIn(first.state)[0], 1);

  const turnout = await subscribe(t, rules("old"), { state: first.state, args: ["--watch"] });
  writeFileSync(turnout.policy, rules("old", "new"));
  await turnout.waitForLog("downloaded http");
  site.answer = sending("fresh.test\n");
  await turnout.api.post("reload");
  await eventually(() => turnout.rejects("fresh.test"));
  assert.deepEqual(
    site.requests.map(({ url, headers }) => `${url} ${headers["if-none-match"]}`),
    ["/list/old undefined", "/list/new undefined", '/list/old "one"'],
  );
});

test("a state folder that is read-only gives its copy, and a new list is in force all the same", async (t) => {
  const site = await startListSite(t, sending(LIST));
  const rule = `dst list ${site.url} reject`;
  const first = await subscribe(t, rule);
  const { state } = first;
  await first.waitForLog("downloaded http");
  await stop(first);
  backdate(cachedIn(state)[0], 25);
  await local.must(["mount", "--bind", "-o", "ro", state, state]);
  try {
    const waiting = [];
    site.answer = (response) => waiting.push(response);
    const turnout = await subscribe(t, rule, { state });
    assert.ok(await turnout.rejects("ads.test"));
    (await eventually(() => waiting[0])).end("fresh.test\n");
    await turnout.waitForLog(/will not survive a restart: EROFS/);
    await eventually(() => turnout.rejects("fresh.test"));
    await stop(turnout);
  } finally {
    await local.must(["umount", "--lazy", state]);
  }
});

test("under --setup a download is not captured, and goes the way that it was given", needsSandbox, async (t) => {
  const { gateway, origin, site: far } = await createLab(t);
  const waiting = [];
  const site = await startListSite(t, (response) => waiting.push(response), { on: origin, host: far.ip4 });
  const connectTo = await startListSite(t, sending(LIST), { on: origin, host: far.ip4 });
  const upstream = await startSocksUpstream(t, { on: origin, connectTo });
  const rules = [`${site.url}/first via direct`, `${site.url}/direct via direct`, "http://lists.test/ruled"];
  const policy = tempFile(t, "rules", rules.map((rule) => `dst list ${rule} reject\n`).join(""));
  const flags = ["--setup", "--policy", policy, "--state-dir", tempDir(t), "--access-log", "-"];
  const turnout = await startInFront(t, [upstream], flags, { on: gateway });
  // The first may have begun before the firewall rules were there. It has held the others back until now.
  site.answer = sending(LIST);
  for (const response of waiting) response.end(LIST);
  await turnout.waitForLog(`downloaded ${site.url}/direct`);
  await turnout.waitForLog("downloaded http://lists.test/ruled");
  await stop(turnout);
  assert.deepEqual(
    upstream.requests.map(({ host }) => host),
    ["lists.test"],
  );
  assert.equal(turnout.stdout, "");
});

test("on a full disk a new list is in force all the same, and is stored once there is room", async (t) => {
  const state = tempDir(t);
  await local.must(["mount", "-t", "tmpfs", "-o", "size=16k", "tmpfs", state]);
  try {
    const site = await startListSite(t, sending(LIST));
    const turnout = await subscribe(t, `dst list ${site.url} every 0.1s reject`, { state });
    await turnout.waitForLog("downloaded http");
    const [copy] = cachedIn(state).filter((path) => !path.endsWith(".new"));
    const long = Array.from({ length: 5000 }, (_, n) => `n${n}.test\n`).join("");
    site.answer = (response, { headers }) =>
      response.writeHead(headers["if-none-match"] ? 304 : 200, { etag: '"2"' }).end(long);
    await turnout.waitForLog(/will not survive a restart: ENOSPC/);
    await eventually(() => turnout.rejects("n4999.test"));
    assert.ok(readFileSync(copy, "utf8").endsWith(LIST));
    await local.must(["mount", "-o", "remount,size=1m", state]);
    await eventually(() => readFileSync(copy, "utf8").endsWith(long) && cachedIn(state).length === 1);
    await stop(turnout);
  } finally {
    await local.must(["umount", "--lazy", state]);
  }
});

test("only copies that nobody has named for a month, and old drafts, are removed", async (t) => {
  const state = tempDir(t);
  mkdirSync(join(state, "lists"));
  const hours = {
    ["a".repeat(32)]: 700,
    [`${"b".repeat(32)}.1.new`]: 1,
    notes: 999,
    ["e".repeat(32)]: 730,
    [`${"f".repeat(32)}.1.new`]: 25,
  };
  const paths = Object.entries(hours).map(([name, age]) => {
    const path = join(state, "lists", name);
    writeFileSync(path, "");
    backdate(path, age);
    return path;
  });
  const turnout = await subscribe(t, `dst list ${(await startListSite(t, sending(LIST))).url} reject`, { state });
  await eventually(() => !existsSync(paths[3]) && !existsSync(paths[4]));
  await stop(turnout);
  assert.deepEqual(paths.map(existsSync), [true, true, true, false, false]);
});

test("turnout run downloads beside its command, and ends without waiting for a list", async (t) => {
  const site = await startListSite(t, sending(LIST));
  const stalled = await startListSite(t, silent);
  const folder = tempDir(t, { rules: `dst list ${site.url} reject\ndst list ${stalled.url} reject\n` });
  const flags = ["--allow-direct", "--test-dns", "127.0.0.1:53", "--policy", "rules", "--state-dir", "."];
  const running = runTurnout(["run", ...flags, "--", "sh", "-c", "until [ -e done ]; do sleep 0.05; done"], {
    cwd: folder,
  });
  await eventually(() => stalled.requests[0]);
  writeFileSync(join(folder, "done"), "");
  assert.equal((await running).status, 0);
  assert.ok(readFileSync(cachedIn(folder)[0], "utf8").endsWith(LIST));
});
