import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import {
  assertEchoes,
  dig,
  echo,
  eventually,
  freePort,
  local,
  needs,
  needsDns,
  projectPath,
  runTurnout,
  socksAssociate,
  socksConnect,
  startEcho,
  startSocksUpstream,
  startTurnout,
  startUdpEcho,
  tempDir,
  tlsHello,
  untilHungUp,
} from "../support/index.js";
import { sending, startListSite } from "../support/list-site.js";
import { watchMetrics } from "../support/metrics.js";
import { routeHook } from "../support/routing.js";

const SITE = { host: "site.example", port: 80 };
const IDLE = (tag) => `[${tag}]\nurl = socks5://127.0.0.1:9\n`;

/** `files` are named after their flags. */
async function startMeasured(t, files, flags = [], options = {}) {
  const cwd = tempDir(t, files);
  const stats = `127.0.0.1:${freePort()}`;
  const named = Object.keys(files).flatMap((name) => [`--${name}`, name]);
  const usual = ["--probe", 0, "--warm", 0, "--max-wait", 20, "--stats-bind", stats];
  const turnout = await startTurnout(t, [...usual, ...named, ...flags], { cwd, ...options });
  const reloadWith = (list) => {
    writeFileSync(join(cwd, "list"), list);
    turnout.signal("SIGHUP");
  };
  return Object.assign(turnout, watchMetrics(stats), { reloadWith });
}

test("the manual lists every metric with its type and labels, and no other", async (t) => {
  const upstream = await startSocksUpstream(t, { serve: echo });
  const policy = `dst list ${(await startListSite(t, sending("ads.test\n"))).url} via direct reject\n`;
  const turnout = await startMeasured(t, { list: upstream.section("a"), policy }, ["--state-dir", "none"]);
  await turnout.waitForLog("downloaded http");
  const hello = await tlsHello(SITE.host);
  // On a busy machine an answer can be late, and is then not timed.
  const page = await eventually(async () => {
    await (await socksConnect(t, turnout, { ...SITE, port: 443 }, { first: hello })).read(hello.length);
    const text = await turnout.page();
    return text.includes("turnout_upstream_first_byte_seconds_count") && text;
  });
  const served = [...page.matchAll(/^# TYPE ((?!moproxy_)\w+) (\w+)$/gm)].map(([, family, type]) => {
    const name = type === "counter" ? `${family}_total` : family;
    const [, labels = ""] = new RegExp(`^${name}(?:_count)?(?:\\{(.*)\\})? `, "m").exec(page);
    return [name, type, ...(labels.match(/\w+(?==)/g) ?? []).sort()].join(" ");
  });
  const manual = readFileSync(projectPath("docs/monitoring.md"), "utf8");
  const rows = [...manual.matchAll(/^\| `((?:turnout|process)_\w+)` \| (\w+) \|(.*?)\|(.*)/gm)];
  const listed = rows.map(([, name, type, labels]) => [name, type, ...(labels.match(/\w+/g) ?? []).sort()].join(" "));
  assert.deepEqual(listed.sort(), served.sort());
  for (const [, name, , , text] of rows) {
    const labels = [...page.matchAll(new RegExp(`^${name}\\{(.*)\\}`, "gm"))].map(([, all]) => all).join();
    for (const [, label, value] of labels.matchAll(/(\w+)="(.*?)"/g)) {
      const isFixed = !/^(upstream|network|list|.*version)$/.test(label);
      if (isFixed) assert.ok(text.includes(`\`${value}\``), `${name} lacks ${value} in the manual`);
    }
  }
});

test("a hedge counts for both upstreams, and the client's wait includes the late one's", async (t) => {
  const [a, b] = [await startSocksUpstream(t, { silent: true }), await startSocksUpstream(t, { serve: echo })];
  const turnout = await startMeasured(t, { list: a.section("a") + b.section("b") }, [], { hedges: true });
  const hello = await tlsHello(SITE.host);
  await (await socksConnect(t, turnout, { ...SITE, port: 443 }, { first: hello })).read(hello.length);
  const samples = await turnout.reach({
    'turnout_attempts_total{upstream="a",outcome="lost"}': 1,
    'turnout_attempts_total{upstream="b",outcome="won"}': 1,
    'turnout_late_attempts_total{upstream="a"}': 1,
    'turnout_hedges_total{outcome="won"}': 1,
    'turnout_hedges_total{outcome="lost"}': 0,
    'turnout_first_byte_seconds_bucket{le="0.05"}': 0,
    'turnout_first_byte_seconds_bucket{le="+Inf"}': 1,
    'turnout_upstream_first_byte_seconds_count{upstream="a"}': undefined,
    'turnout_upstream_first_byte_seconds_count{upstream="b"}': 1,
    turnout_connect_seconds_count: 1,
  });
  const own = samples.get('turnout_upstream_first_byte_seconds_sum{upstream="b"}');
  assert.ok(own > 0 && samples.get("turnout_first_byte_seconds_sum") - own > 0.099);
  assert.doesNotMatch(await turnout.page(), /site\.example|127\.0\.0\.1/);
});

test("failures are counted by whose fault they are", async (t) => {
  const upstream = await startSocksUpstream(t, { refuse: 4 });
  const turnout = await startMeasured(t, { list: upstream.section("a") });
  await assert.rejects(socksConnect(t, turnout, SITE));
  await turnout.reach({ 'turnout_upstream_state{upstream="a",state="good"}': 1 });
  upstream.stop();
  for (let i = 0; i < 2; i++) await assert.rejects(socksConnect(t, turnout, SITE));
  await turnout.reach({
    'turnout_attempts_total{upstream="a",outcome="unreachable"}': 1,
    'turnout_attempts_total{upstream="a",outcome="failed"}': 2,
    'turnout_unserved_flows_total{network="tcp",fault="destination"}': 1,
    'turnout_unserved_flows_total{network="tcp",fault="upstream"}': 2,
    'turnout_upstream_ejections_total{upstream="a",family="ipv4"}': 1,
    turnout_connect_seconds_count: 0,
  });
});

test("an upstream that fails its probes is out, and a drained one says so", needs("curl"), async (t) => {
  const upstream = await startSocksUpstream(t);
  const turnout = await startMeasured(t, { list: upstream.section("a") + IDLE("b") }, ["--probe", 60]);
  await turnout.reach({
    'turnout_upstream_state{upstream="a",state="good"}': 1,
    'turnout_upstream_state{upstream="b",state="good"}': 0,
    'turnout_upstream_state{upstream="b",state="out"}': 1,
  });
  const drain = ["--abstract-unix-socket", `turnout/${turnout.port}`, "--json", '{"tag":"a","drained":true}'];
  await local.must(["curl", "-q", "--fail", ...drain, "http://turnout/api/v1/drain"]);
  await turnout.reach({ 'turnout_upstream_state{upstream="a",state="drained"}': 1 });
});

test("flows and bytes are told apart by network, direct ones too", async (t) => {
  const upstream = await startSocksUpstream(t, { udp: true });
  const [near, far] = [await startEcho(t), await startEcho(t)];
  const datagrams = await startUdpEcho(t, { answer: () => "ok" });
  const turnout = await startMeasured(t, { list: upstream.section("a"), policy: `dst port ${near.port} direct\n` });
  await assertEchoes(await socksConnect(t, turnout, near), "123");
  const wire = await socksConnect(t, turnout, far);
  await assertEchoes(wire, "12345");
  wire.close();
  await (await socksAssociate(t, turnout)).ask("1234567", datagrams);
  const rows = { 'upstream="(direct)",network="tcp"': [1, 1, 3, 3], 'upstream="a",network="tcp"': [1, 0, 5, 5] };
  rows['upstream="a",network="udp"'] = [1, 1, 7, 2];
  const names = ["flows_total", "open_flows", "sent_bytes_total", "received_bytes_total"];
  for (const [labels, values] of Object.entries(rows)) {
    await turnout.reach(Object.fromEntries(names.map((name, i) => [`turnout_${name}{${labels}}`, values[i]])));
  }
  await turnout.reach({ turnout_udp_flows: 1, turnout_connect_seconds_count: 2, turnout_first_byte_seconds_count: 0 });
});

test("each flow is one decision, and a question is none", async (t) => {
  const upstream = await startSocksUpstream(t, { serve: echo });
  const turnout = await startMeasured(t, {
    list: upstream.section("a"),
    policy: "dst domain ads.example reject\n",
    "route-script": routeHook(`if conn.dst_port == 1 then return "reject" end
      if conn.dst_port == 2 then error("broken") end
      if conn.dst_port == 3 then return candidates end`),
  });
  assert.equal((await runTurnout(["explain", "site.example:80", "--port", turnout.port])).status, 0);
  for (const port of [80, 443]) await assert.rejects(socksConnect(t, turnout, { host: "ads.example", port }));
  await assert.rejects(socksConnect(t, turnout, { ...SITE, port: 1 }));
  for (const port of [2, 3, 4]) await socksConnect(t, turnout, { ...SITE, port });
  const counted = [...(await turnout.samples())].filter(([key, value]) => /decisions|unserved/.test(key) && value > 0);
  assert.deepEqual(
    counted.map(([key, value]) => `${key.match(/(?<==")\w+/g).join(" ")} ${value}`),
    ["rules upstream 1", "rules reject 2", "script upstream 1", "script reject 1", "script error 1"],
  );
});

test("refusals, and the limits behind them", async (t) => {
  const upstream = await startSocksUpstream(t, { serve: echo });
  const flags = ["--max-connections", 1, "--allow", "127.0.0.1/32"];
  const wrapper = ["prlimit", "--nofile=777"];
  const turnout = await startMeasured(t, { list: upstream.section("a") }, flags, { wrapper });
  await assertEchoes(await socksConnect(t, turnout, SITE));
  await untilHungUp(t, local, turnout);
  for (let i = 0; i < 2; i++) await untilHungUp(t, local, { ...turnout, localAddress: "127.0.0.2" });
  await turnout.reach({
    'turnout_refusals_total{reason="full"}': 1,
    'turnout_refusals_total{reason="source"}': 2,
    turnout_connections: 1,
    turnout_max_connections: 1,
    process_max_fds: 777,
  });
  await eventually(async () => (await turnout.samples()).get("process_open_fds") === turnout.descriptors());
});

test("DNS queries are counted by what became of them", needsDns, async (t) => {
  const port = freePort();
  const flags = ["--listen", `dns://127.0.0.1:${port}`, "--dns", "virtual", "--dns-addr", "127.0.0.1:53"];
  const turnout = await startMeasured(t, { list: IDLE("a"), policy: "dst domain ads.example reject\n" }, flags);
  const queries = { virtual: ["site.example"], rejected: ["ads.example"], local: ["printer.lan"] };
  for (const [handling, words] of Object.entries({ ...queries, carried: ["site.example", "TXT"] })) {
    const key = `turnout_dns_queries_total{handling="${handling}"}`;
    await turnout.reach({ [key]: 0 });
    await dig(local, "127.0.0.1", "-p", port, "+tcp", ...words);
    await turnout.reach({ [key]: 1 });
  }
});

test("reloads are counted, and a removed upstream's series go", async (t) => {
  const turnout = await startMeasured(t, { list: IDLE("old") + IDLE("(direct)") });
  await turnout.reach({
    turnout_last_reload_successful: 1,
    'turnout_late_attempts_total{upstream="old"}': 0,
    'turnout_late_attempts_total{upstream="(direct)_2"}': 0,
  });
  turnout.reloadWith("[broken");
  await turnout.reach({ turnout_last_reload_successful: 0, 'turnout_reloads_total{outcome="failed"}': 1 });
  turnout.reloadWith(IDLE("new"));
  await turnout.reach({ turnout_last_reload_successful: 1, 'turnout_reloads_total{outcome="succeeded"}': 1 });
  assert.doesNotMatch(await turnout.page(), /="old"/);
});
