// Files, requests and replies that are too large or never end, under a cap on memory.
import assert from "node:assert/strict";
import { once } from "node:events";
import { rmSync, symlinkSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { MEMORY_CAP, needsMemoryCap } from "../support/caps.js";
import {
  assertEchoes,
  echo,
  freePort,
  inTime,
  listen,
  local,
  makeCertificate,
  runTurnout,
  socksConnect,
  startEcho,
  startHttpUpstream,
  startInFront,
  startSocksUpstream,
  startTurnout,
  startWithApi,
  TOKEN,
  tempDir,
  tempFile,
  Wire,
} from "../support/index.js";
import {
  basic,
  connectHttp2,
  EXIT_LOGIN,
  head,
  openHttp2,
  readResponse,
  startExit,
  tunnel,
} from "../support/proxy-client.js";

const SITE = { host: "203.0.113.10", port: 7 };
const CAPPED = { wrapper: MEMORY_CAP };
/** More than the cap, so a gateway that kept it all would die. */
const ENDLESS = 1 << 30;

const stillServes = async (t, turnout) => assertEchoes(await socksConnect(t, turnout, SITE));

/** Each makes a file at `path`. The large one is sparse. */
const BAD_FILES = {
  "a pipe": (path) => local.must(["mkfifo", path]),
  "/dev/zero": (path) => symlinkSync("/dev/zero", path),
  "a huge file": (path) => {
    writeFileSync(path, "");
    truncateSync(path, ENDLESS);
  },
};

/** Sends `first`, and then `piece` over and over. Rejects unless the other end hangs up. */
async function pour(wire, first, piece) {
  const block = Buffer.from(piece.repeat(Math.ceil(65_536 / piece.length)));
  await wire.write(first);
  for (let sent = 0; !wire.ending; sent += block.length) {
    assert.ok(sent < ENDLESS, "it took everything");
    await inTime(wire.write(block), "room to write");
    await new Promise(setImmediate);
  }
}

test(
  "a reload refuses each file that is endless or huge, by name, and the gateway goes on",
  needsMemoryCap,
  async (t) => {
    const [upstream, { cert, key }] = await Promise.all([
      startSocksUpstream(t, { serve: echo }),
      makeCertificate(t, "exit.test"),
    ]);
    const good = tempDir(t, {
      settings: "probe = 0\n",
      upstreams: upstream.section("only"),
      rules: "dst list names reject\n",
      names: "ads.test\n",
      route: "function route() end\n",
      score: "function calc_score() return 1 end\n",
      token: `${TOKEN}\n`,
    });
    const folder = tempDir(t);
    const at = (name) => join(folder, name);
    const flags = { config: "settings", list: "upstreams", policy: "rules", "token-file": "token" };
    Object.assign(flags, { "route-script": "route", "score-script": "score" });
    const files = {
      cert,
      key,
      ...Object.fromEntries([...Object.values(flags), "names"].map((n) => [n, join(good, n)])),
    };
    for (const [name, path] of Object.entries(files)) symlinkSync(path, at(name));
    const args = Object.entries(flags).flatMap(([flag, name]) => [`--${flag}`, at(name)]);
    const secure = `https://a:b@:${freePort()}?cert=${at("cert")}&key=${at("key")}`;
    const turnout = await startTurnout(t, [...args, "--listen", secure, "--max-wait", 20], CAPPED);

    for (const [name, path] of Object.entries(files)) {
      for (const [kind, make] of Object.entries(BAD_FILES)) {
        rmSync(at(name));
        await make(at(name));
        const refusal = new RegExp(`${at(name)}: cannot read .*${kind === "a huge file" ? "larger than" : "a device"}`);
        const count = turnout.lines(refusal).length;
        turnout.signal("SIGHUP");
        await turnout.waitForLog(refusal, count + 1);
      }
      rmSync(at(name));
      symlinkSync(path, at(name));
      await stillServes(t, turnout);
    }
  },
);

test("a line of rules that goes on for megabytes is refused", needsMemoryCap, async (t) => {
  const rules = tempFile(t, "rules", "dst ".repeat(1 << 20));
  const { stderr } = await runTurnout(["check", "--port", freePort(), "--allow-direct", "--policy", rules], CAPPED);
  assert.match(stderr, /rules:1: the line is too long/);
});

for (const [kind, make] of Object.entries(BAD_FILES)) {
  test(`${kind} in the state folder or as SSL_CERT_FILE is logged, and stalls nothing`, needsMemoryCap, async (t) => {
    const [upstream, secure] = await Promise.all([startSocksUpstream(t, { serve: echo }), startHttpUpstream(t)]);
    const state = tempDir(t);
    for (const name of ["virtual-dns", "token", "roots"]) await make(join(state, name));
    const stats = { host: "127.0.0.1", port: freePort() };
    const args = ["--dns", "virtual", "--state-dir", state, "--stats-bind", `${stats.host}:${stats.port}`];
    const overTls = {
      port: secure.port,
      section: (tag) => `[${tag}]\naddress = ${secure.address}\nprotocol = https\ncapabilities = tls\n`,
    };
    const rules = tempFile(t, "rules", "dst port 8 require tls\n");
    const env = { SSL_CERT_FILE: join(state, "roots") };
    const turnout = await startInFront(t, [overTls, upstream], [...args, "--policy", rules], { ...CAPPED, env });
    await turnout.waitForLog(/virtual-dns is not written: .*move it away/);

    const asker = await local.connect(t, stats, head("GET /api/v1/events", "Host: a", "Authorization: Bearer guess"));
    assert.equal((await readResponse(asker)).status, 401);
    await turnout.waitForLog(/token is not one that Turnout wrote/);
    await assert.rejects(socksConnect(t, turnout, { ...SITE, port: 8 }));
    await turnout.waitForLog(/roots is not a regular file of up to 16 MiB/);
    await stillServes(t, turnout);
  });
}

test("a client's endless request gets a status that says so", needsMemoryCap, async (t) => {
  const upstream = await startSocksUpstream(t, {
    each: ({ port }) => (port === 80 ? { silent: true } : { serve: echo }),
  });
  const turnout = await startWithApi(t, [upstream], [], CAPPED);
  const stats = { host: "127.0.0.1", ...turnout.stats };
  const chunked = head("POST http://site.test/", "Transfer-Encoding: chunked");
  const change = (length) =>
    head("POST /api/v1/pin", "Host: a", `Authorization: Bearer ${TOKEN}`, "Content-Type: application/json", length);

  for (const [to, first, piece, status] of [
    [turnout, "GET http://site.test/", "a", 431],
    [turnout, "CONNECT site.test:7 HTTP/1.1\r\n", "X: y\r\n", 431],
    [turnout, `${chunked}1;`, "a", 400],
    [turnout, `${chunked}0\r\n`, "X: y\r\n", 400],
    [stats, change("Transfer-Encoding: chunked"), "1\r\n \r\n", 413],
    [stats, change(`Content-Length: ${ENDLESS}`), " ", 413],
  ]) {
    // Any more, and a reset could overtake the answer.
    const wire = await local.connect(t, to, first + piece.repeat((to === stats ? 30_000 : 72_000) / piece.length));
    assert.equal((await readResponse(wire)).status, status, first);
    await pour(wire, "", piece);
    await stillServes(t, turnout);
  }
  await pour(await local.connect(t, turnout), Buffer.from([4, 1, 0, 7, 203, 0, 113, 10]), "a");
  await stillServes(t, turnout);
});

test("an oversize head in HTTP/2 is reset, and opens nothing", needsMemoryCap, async (t) => {
  const site = await startEcho(t);
  const exit = await startExit(t, ["--allow-dest", site.host], CAPPED);
  const fields = { ":method": "CONNECT", ":authority": site.address, "proxy-authorization": basic(EXIT_LOGIN) };
  for (const connect of [openHttp2, connectHttp2]) {
    const stream = (await connect(t, exit)).request({ ...fields, padding: "a".repeat(40_000) });
    // If Node is in the middle of a write, nghttp2's own code goes out first.
    await assert.rejects(inTime(once(stream, "response"), "a reset"), /NGHTTP2_(ENHANCE_YOUR_CALM|INTERNAL_ERROR)/);
  }
  await assertEchoes((await tunnel(await connectHttp2(t, exit), site.address)).wire);
});

const ENDLESS_REPLIES = {
  "a status line": ["HTTP/1.1 200 ", "a"],
  headers: ["HTTP/1.1 200 OK\r\n", "X: y\r\n"],
  "interim responses": ["", "HTTP/1.1 103 Early Hints\r\n\r\n"],
};

for (const [kind, reply] of Object.entries(ENDLESS_REPLIES)) {
  test(`a proxy or a site that sends ${kind} without end is hung up on`, needsMemoryCap, async (t) => {
    const poured = [];
    const babble = (wire) => poured.push(pour(wire, ...reply));
    const babbler = await listen(t, (socket) => babble(new Wire(socket)));
    const section = (tag) => `[${tag}]\naddress = ${babbler.address}\nprotocol = http\n`;
    const upstream = await startSocksUpstream(t, { each: ({ port }) => ({ serve: port === 80 ? babble : echo }) });
    const turnout = await startInFront(t, [{ ...babbler, section }, upstream], [], CAPPED);

    await stillServes(t, turnout);
    const client = await local.connect(t, turnout, head("GET http://site.test/", "Connection: close"));
    assert.match(String(await client.readAll()), /^HTTP\/1\.1 502 /m);
    await Promise.all(poured);
    assert.ok(poured.length >= 2);
    await stillServes(t, turnout);
  });
}
