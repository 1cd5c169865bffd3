import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import {
  assertEchoes,
  echo,
  eventually,
  firewalls,
  freePort,
  local,
  needs,
  noise,
  projectPath,
  socksConnect,
  startEcho,
  startGateway,
  startHttpUpstream,
  startOrigin,
  startSocksUpstream,
  startTurnout,
  tempDir,
  tempFile,
  tlsHello,
} from "../support/index.js";

const SITE = { host: "site.test", port: 80 };
const PAGES = ["/", "/index.html", "/plain", "/status", "/metrics", "/version"];
const needsRedirect = { ...firewalls.nft.needs, ...needs("curl") };

/** Turnout with `list` and statistics, once every upstream has been probed. */
async function startWatched(t, list, args = []) {
  const address = `127.0.0.1:${freePort()}`;
  const turnout = await startTurnout(t, ["--list", tempFile(t, "up.ini", list), "--stats-bind", address, ...args]);
  const get = (path, headers) => fetch(`http://${address}${path}`, { headers });
  const text = async (path, headers) => (await get(path, headers)).text();
  const stats = async () => (await get("/status")).json();
  await eventually(async () => (await stats()).servers.every(({ server }) => server.status.delay !== "Unknown"));
  return Object.assign(turnout, { get, text, stats, statsAddress: address });
}

test("every route answers, best upstream first", needs("curl"), async (t) => {
  const [socks, http] = [await startSocksUpstream(t), await startHttpUpstream(t)];
  const dead = `[dead]\naddress = 127.0.0.1:${freePort()}\nprotocol = socks5\n`;
  const turnout = await startWatched(t, dead + socks.section("far", "score base = 50000") + http.section("near"));

  const { servers } = await turnout.stats();
  assert.deepEqual(
    servers.map(({ server }) => [server.tag, server.proto]),
    [
      ["near", { HTTP: { connect_with_payload: false, user_pass_auth: null } }],
      ["far", { SOCKSv5: { fake_handshaking: false, user_pass_auth: null } }],
      ["dead", { SOCKSv5: { fake_handshaking: false, user_pass_auth: null } }],
    ],
  );
  assert.equal(servers[0].server.addr, http.address);
  assert.deepEqual([servers[2].server.status.delay, servers[2].server.status.score], ["TimedOut", null]);

  const table =
    /^Turnout \(.*\) is running.*\n\[0\] ↑ 0 bps ↓ 0 bps\n.*\| near +\| +\d+ \| +\d+ ms.*\| far .*\| dead +\| +- \|/s;
  assert.match(await turnout.text("/plain"), table);
  for (const path of ["/", "/index.html"]) {
    assert.match(await local.must(["curl", "-sS", turnout.statsAddress + path]), table);
    assert.match(await turnout.text(path, { "user-agent": "Mozilla/5.0 WindowsPowerShell/5.1" }), table);
    assert.match(await turnout.text(path, { "user-agent": "Lynx/2.9.0", accept: "text/html" }), table);
    const page = await turnout.get(path, { "user-agent": "Mozilla/5.0", accept: "text/html" });
    assert.equal(page.headers.get("content-type"), "text/html; charset=utf-8");
    assert.match(await page.text(), /<td>near<\/td>.*<td>far<\/td>.*<td>dead<\/td>/s);
  }
  assert.equal(await turnout.text("/version"), JSON.parse(readFileSync(projectPath("package.json"))).version);

  const scrape = await turnout.get("/metrics");
  assert.equal(scrape.headers.get("content-type"), "application/openmetrics-text; version=1.0.0; charset=utf-8");
  const metrics = await scrape.text();
  assert.ok(metrics.includes(`\nmoproxy_proxy_server_score{server="far"} ${servers[1].server.status.score}\n`));
  assert.doesNotMatch(metrics, /(score|delay_seconds)\{server="dead"/);
  assert.ok(metrics.endsWith("\n# EOF\n"));
});

test("counters equal the payload, while it flows and after", async (t) => {
  const [sent, received] = [3_000_001, 5_000_003];
  const serve = async (wire) => {
    await wire.read(sent);
    await wire.write(noise(received));
    await wire.readAll();
    wire.end();
  };
  const turnout = await startWatched(t, (await startSocksUpstream(t, { serve })).section("a"));
  const wire = await socksConnect(t, turnout, SITE);
  wire.write(noise(sent));
  await wire.read(received);

  const counted = async (alive) => {
    const { traffic, status } = (await turnout.stats()).servers[0].server;
    assert.deepEqual(traffic, { tx_bytes: sent, rx_bytes: received });
    assert.deepEqual([status.conn_alive, status.conn_total, status.conn_error], [alive, 1, 0]);
  };
  await eventually(() => counted(1).then(() => true));
  wire.end();
  await eventually(() => counted(0).then(() => true));
  const metrics = await turnout.text("/metrics");
  assert.ok(metrics.includes(`_bytes_tx_total{server="a"} ${sent}\n`), metrics);
  assert.ok(metrics.includes(`_bytes_rx_total{server="a"} ${received}\n`), metrics);
});

test("rates rise with traffic and fall without it", async (t) => {
  const turnout = await startWatched(t, (await startSocksUpstream(t, { serve: echo })).section("a"));
  const wire = await socksConnect(t, turnout, SITE);
  await eventually(async () => {
    await assertEchoes(wire, noise(10_000));
    const { throughput, servers } = await turnout.stats();
    assert.deepEqual(throughput, servers[0].throughput);
    return throughput.tx_bps > 0 && throughput.rx_bps > 0;
  });
  await eventually(async () => Object.values((await turnout.stats()).throughput).every((rate) => rate === 0));
});

test("a redirected connection's sniffed hello is counted once", needsRedirect, async (t) => {
  const path = join(tempDir(t), "stats.sock");
  const { client, site } = await startGateway(t, ["--remote-dns", "--stats-bind", path]);
  const hello = await tlsHello("site.test");
  await assertEchoes(await client.connect(t, { host: site.ip4, port: 443 }), hello);
  const { servers } = JSON.parse(await local.must(["curl", "-sS", "--unix-socket", path, "http://localhost/status"]));
  assert.deepEqual(servers[0].server.traffic, { tx_bytes: hello.length, rx_bytes: hello.length });
});

test("direct connections are counted apart", async (t) => {
  const flags = ["--policy", tempFile(t, "policy.rules", "default direct\n")];
  const turnout = await startWatched(t, (await startSocksUpstream(t)).section("a"), flags);
  await assertEchoes(await socksConnect(t, turnout, await startEcho(t)), "12345");
  const { direct, servers } = await turnout.stats();
  assert.deepEqual(direct.traffic, { tx_bytes: 5, rx_bytes: 5 });
  assert.equal(servers[0].server.status.conn_total, 0);
  assert.match(await turnout.text("/plain"), /\n\[1\] .*\| \(direct\) \|.* 5 bytes \| 5 bytes /s);
});

test("a hostile tag stays text everywhere", async (t) => {
  const tag = '<script>alert(1)</script> & "} 9 \\ a.b;c=d';
  const [upstream, graphite] = [await startSocksUpstream(t), await startOrigin(t)];
  const list = upstream.section("x", `tag = ${tag.replaceAll("\\", "\\\\")}`);
  const turnout = await startWatched(t, list, ["--graphite", graphite.address]);

  assert.equal((await turnout.stats()).servers[0].server.tag, tag);
  const page = await turnout.text("/");
  assert.ok(page.includes("<td>&#60;script&#62;alert(1)&#60;/script&#62; &#38; &#34;} 9 \\ a.b;c=d</td>"), page);
  const metrics = await turnout.text("/metrics");
  assert.ok(metrics.includes('_alive{server="<script>alert(1)</script> & \\"} 9 \\\\ a.b;c=d"} 0\n'), metrics);
  const round = String(await (await graphite.accept()).readAll());
  assert.match(
    round,
    /^(moproxy\.proxy_servers\.<script>alert\(1\)<_script>_&_"}_9___a_b_c=d\.[a-z_.]+ \d+ \d+\n){7}$/,
  );
});

test("Graphite gets each round of probes", async (t) => {
  const [upstream, graphite] = [await startSocksUpstream(t, { serve: echo }), await startOrigin(t)];
  const turnout = await startWatched(t, upstream.section("a"), ["--graphite", graphite.address, "--probe", 0.1]);
  await assertEchoes(await socksConnect(t, turnout, SITE), "12345");
  const counted = /\.a\.rx_bytes 5 \d+\n.*\.a\.conns\.total 1 /;
  await eventually(async () => counted.test(await (await graphite.accept()).readAll()));
});

test("no password is in any page, script, Graphite line or log", async (t) => {
  const login = { user: "alice", password: "hunter2hunter2" };
  const socks = await startSocksUpstream(t, { ...login, serve: echo });
  const http = await startHttpUpstream(t, { ...login, password: "another" });
  const graphite = await startOrigin(t);
  const list =
    socks.section("s", "socks username = alice", `socks password = ${login.password}`) +
    http.section("h", "http username = alice", `http password = ${login.password}`);
  const dump = `function calc_score(value)
    if type(value) == "table" then for _, part in pairs(value) do calc_score(part) end else print(value) end end`;
  const flags = ["--graphite", graphite.address, "--score-script", tempFile(t, "dump.lua", dump)];
  const turnout = await startWatched(t, list, [...flags, "--log-level", "trace"]);
  await assertEchoes(await socksConnect(t, turnout, SITE));
  await turnout.waitForLog(`dump.lua: ${http.address}`);

  const pages = await Promise.all(PAGES.map((path) => turnout.text(path)));
  const all = [...pages, await (await graphite.accept()).readAll(), turnout.stderr, turnout.stdout].join("\n");
  assert.ok(all.includes('"user_pass_auth":{"username":"alice"}'));
  for (const secret of [login.password, btoa(`alice:${login.password}`)]) assert.ok(!all.includes(secret), all);
});
