// What the JSON API tells of a running gateway.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import {
  apiClient,
  assertEchoes,
  echo,
  eventually,
  local,
  needs,
  needsSandbox,
  projectPath,
  socksAssociate,
  socksConnect,
  startEcho,
  startSocksUpstream,
  startTurnout,
  startUdpEcho,
  startWithApi,
  tempDir,
  tempFile,
  tlsHello,
} from "../support/index.js";

const web = (host) => ({ host, port: 80 });

async function echoed(t, turnout, to, bytes) {
  const wire = await socksConnect(t, turnout, to);
  await assertEchoes(wire, bytes);
  return wire;
}

test("connections are listed with their names, rules and live bytes, also after a reload", async (t) => {
  const upstream = await startSocksUpstream(t, { serve: echo, udp: true });
  const [near, far] = [await startEcho(t), await startUdpEcho(t)];
  const policy = tempFile(t, "policy", `dst domain site.test require fast\ndst port ${near.port} direct\n`);
  const turnout = await startWithApi(t, [upstream], ["--policy", policy], { lines: ["capabilities = fast"] });
  const tag = `u${upstream.port}`;
  const hello = await tlsHello("www.tls.test");
  const before = Date.now();
  const wire = await echoed(t, turnout, web("WWW.Site.test"), "12345");
  await echoed(t, turnout, { host: "192.0.2.7", port: 443 }, hello);
  await echoed(t, turnout, near, "123");
  await (await socksAssociate(t, turnout)).insist("datagram", far);
  writeFileSync(policy, "default reject\n");
  await turnout.api.post("reload");
  await assertEchoes(wire, "678");

  const list = await turnout.api.get("connections?sort=newest");
  assert.deepEqual([list.open, list.matching], [4, 4]);
  const [udp, direct, sniffed, { id, started, ...named }] = list.connections;
  assert.deepEqual(named, {
    ...{ network: "tcp", src_ip: "127.0.0.1", src_port: wire.socket.localPort, user: null },
    ...{ dst_ip: null, dst_port: 80, domain: "www.site.test", policy: "REQUIRE fast", rule: `${policy}:1` },
    ...{ upstream: tag, tx_bytes: 8, rx_bytes: 8 },
  });
  assert.ok(id < sniffed.id && started >= before - 1000 && started <= list.time);
  assert.deepEqual([sniffed.dst_ip, sniffed.domain, sniffed.rule], ["192.0.2.7", "www.tls.test", null]);
  assert.deepEqual([sniffed.tx_bytes, sniffed.rx_bytes], [hello.length, hello.length]);
  assert.deepEqual([direct.upstream, direct.policy, direct.rule], ["(direct)", "DIRECT", `${policy}:2`]);
  assert.deepEqual([udp.network, udp.upstream, udp.dst_port], ["udp", tag, far.port]);
  assert.ok(udp.tx_bytes >= 8 && udp.rx_bytes >= 8);

  const found = async (words) => {
    const { connections } = await turnout.api.get(`connections?sort=newest&search=${encodeURIComponent(words)}`);
    return connections.map((each) => each.id);
  };
  assert.deepEqual(await found("SITE.test fast"), [id]);
  assert.deepEqual(await found("192.0.2.7:443"), [sniffed.id]);
  assert.deepEqual(await found(`udp ${tag}`), [udp.id]);
  assert.deepEqual(await found("(direct)"), [direct.id]);
  assert.deepEqual(await found("site.test udp"), []);
  assert.equal((await found("")).length, 4);
});

test("a flow that is being dialled has no upstream yet, and is found by it once it has", async (t) => {
  let accept;
  const upstream = await startSocksUpstream(t, { serve: echo, delay: new Promise((resolve) => (accept = resolve)) });
  const turnout = await startWithApi(t, [upstream]);
  const opening = socksConnect(t, turnout, web("slow.test"));
  await eventually(() => upstream.requests.length === 1);
  const [waiting] = (await turnout.api.get("connections?search=slow")).connections;
  assert.deepEqual([waiting.domain, waiting.upstream, waiting.tx_bytes], ["slow.test", null, 0]);
  accept();
  await assertEchoes(await opening);
  assert.equal((await turnout.api.get(`connections?search=u${upstream.port}`)).matching, 1);
});

test("among many, the largest are listed and the busiest summed, with those that have ended", async (t) => {
  const turnout = await startWithApi(t, [await startSocksUpstream(t, { serve: echo })]);
  const { api } = turnout;
  (await echoed(t, turnout, web("unwatched.test"), "x".repeat(50_000))).close();
  await eventually(async () => (await api.get("connections")).open === 0);
  const wires = [];
  for (let n = 1; n <= 600; n++) wires.push(await echoed(t, turnout, web(`h${n}.s${n % 30}.test`), "x".repeat(n)));
  const { open, matching, connections } = await api.get("connections?search=.s7.test&limit=3");
  assert.deepEqual([open, matching, connections.map((each) => each.rx_bytes)], [600, 20, [577, 547, 517]]);
  assert.equal((await api.get("connections")).connections.length, 100);
  assert.deepEqual((await api.get("connections?limit=0")).connections, []);

  const busiest = await api.get("busiest");
  assert.equal(busiest.sites.length, 20);
  assert.deepEqual(busiest.sites[0], { name: "s0.test", connections: 20, tx_bytes: 6300, rx_bytes: 6300 });
  assert.deepEqual(busiest.clients, [{ name: "127.0.0.1", connections: 600, tx_bytes: 180_300, rx_bytes: 180_300 }]);
  for (const wire of wires.slice(300)) wire.close();
  await eventually(async () => (await api.get("connections")).open === 300);
  assert.deepEqual(await api.get("busiest"), busiest);
});

test("events tell of failovers and failures, and only a trusted overview names the sites", async (t) => {
  const [a, b] = [await startSocksUpstream(t, { refuse: 4 }), await startSocksUpstream(t, { serve: echo })];
  const turnout = await startWithApi(t, [a, b]);
  const [tagA, tagB] = [a, b].map(({ port }) => `u${port}`);
  const told = async (kind) => (await turnout.api.get("events")).events.filter((event) => event.kind === kind);
  assert.deepEqual(await turnout.api.get("events"), { events: [] });

  let sites = 0;
  const reasons = async (api) => (await api.get("overview")).upstreams.find(({ tag }) => tag === tagA).reasons.join();
  await eventually(async () => {
    await echoed(t, turnout, { host: `secret${sites++}.test`, port: 443 }, await tlsHello("secret.test"));
    return /secret\d+\.test/.test(await reasons(turnout.api));
  });
  const [failover] = await told("failover");
  assert.deepEqual([failover.upstream, failover.site, failover.count], [tagA, "secret0.test", 1]);
  assert.match(failover.message, new RegExp(`^${tagB} took over from ${tagA}: .+`));
  assert.doesNotMatch(JSON.stringify(await apiClient(turnout.stats).get("overview")), /secret/);

  await turnout.api.post("drain", { tag: tagA, drained: true });
  b.script.refuse = 5;
  for (let n = 0; n < 3; n++) await assert.rejects(socksConnect(t, turnout, web("dead.test")));
  const errors = await told("error");
  assert.equal(errors.length, 1);
  assert.deepEqual([errors[0].upstream, errors[0].site, errors[0].count], [tagB, "dead.test", 3]);
  assert.match(errors[0].message, /^a connection to port 80 through u\d+ failed: .*refused/);
  assert.deepEqual((await turnout.api.get(`events?after=${errors[0].id - 1}`)).events, errors);
  assert.deepEqual((await turnout.api.get(`events?after=${errors[0].id}`)).events, []);
});

test("an upstream that dies and returns shows in the overview, its probes and the events", async (t) => {
  const [a, b] = [await startSocksUpstream(t), await startSocksUpstream(t)];
  const { api } = await startWithApi(t, [a, b], ["--probe", 3600]);
  const tag = `u${a.port}`;
  await api.post("probe");
  await eventually(async () => (await api.get("overview")).upstreams.every(({ score }) => score !== null));
  a.stop();
  await api.post("probe", { tag });
  const [, dead] = await eventually(async () => {
    const { upstreams } = await api.get("overview");
    return upstreams[1].state === "out" && upstreams;
  });
  assert.deepEqual([dead.tag, dead.delay_ms, dead.score], [tag, null, null]);
  assert.equal(dead.reasons.filter((reason) => reason.includes("refused")).length, 1, dead.reasons.join("; "));

  await startSocksUpstream(t, { port: a.port });
  await eventually(async () => (await api.post("probe", { tag })).warnings.length === 0);
  const { probes } = (await api.get("probes")).upstreams.find((each) => each.tag === tag);
  assert.match(probes.map(([, delay]) => (delay === null ? "-" : "+")).join(""), /^\++-+\++$/);
  const kinds = (await api.get("events")).events.filter((event) => event.upstream === tag && event.kind !== "control");
  assert.match(kinds.map(({ kind }) => kind).join(), /^(ejected,)+restored$/);
});

test("the manual's examples work", { ...needsSandbox, ...needs("curl"), ...needs("jq") }, async (t) => {
  const [tokyo, paris] = [await startSocksUpstream(t, { serve: echo }), await startSocksUpstream(t, { serve: echo })];
  const list = tempFile(t, "list", tokyo.section("tokyo") + paris.section("paris"));
  const flags = ["--list", list, "--stats-bind", "127.0.0.1:8080", "--state-dir", tempDir(t)];
  const turnout = await startTurnout(t, [...flags, "--probe", 0, "--max-wait", 20], { port: 2080 });
  await echoed(t, turnout, web("example.com"));
  const blocks = [...readFileSync(projectPath("docs/api.md"), "utf8").matchAll(/```sh\n(.*?)```/gs)];
  const script = blocks.map(([, commands]) => commands).join("");
  const output = await local.must(["bash", "--norc", "-euo", "pipefail", "-c", script], { env: { no_proxy: "*" } });
  for (const part of ['"trusted":true', '"matching":1', '"verdict":"upstream"', '"kind":"reload"', "ok\nok\n"]) {
    assert.ok(output.includes(part), `${part} in ${output}`);
  }
  const { upstreams } = await apiClient({ port: 8080 }).get("overview");
  assert.deepEqual([upstreams[0].tag, upstreams[0].pinned, upstreams[1].state], ["paris", true, "drained"]);
});
