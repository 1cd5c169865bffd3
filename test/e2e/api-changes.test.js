// What the JSON API can change, as clients and upstreams see it.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { test } from "node:test";
import packet from "dns-packet";
import {
  apiClient,
  assertEchoes,
  echo,
  eventually,
  freePort,
  httpRequest,
  listOf,
  openUdp,
  socksAssociate,
  socksConnect,
  startOrigin,
  startSocksUpstream,
  startUdpEcho,
  startWithApi,
  tempFile,
} from "../support/index.js";

const SITE = { host: "site.test", port: 80 };
const NEVER = new Promise(() => {});

/** `a` is preferred to `b`. `assertCarries(upstream)` opens a flow, which the other may not win by a hedge. */
async function start(t, flags, options) {
  const [a, b] = await Promise.all(
    [1, 2].map(async () => {
      const upstream = await startSocksUpstream(t, { serve: echo, udp: true });
      return Object.assign(upstream, { tag: `u${upstream.port}` });
    }),
  );
  const turnout = await startWithApi(t, [a, b], flags, options);
  const assertCarries = async (upstream) => {
    const other = upstream === a ? b : a;
    other.script.delay = NEVER;
    const wire = await socksConnect(t, turnout, SITE);
    other.script.delay = undefined;
    await assertEchoes(wire);
    return wire;
  };
  const check = async (path) => {
    const { status, text } = await httpRequest(turnout.stats, path);
    return `${status} ${text.trim()}`;
  };
  return { a, b, turnout, api: turnout.api, assertCarries, check };
}

test("a drained upstream keeps its flows and gets no more, TCP, UDP or warm, also after a reload", async (t) => {
  const { a, b, turnout, api, assertCarries } = await start(t);
  const far = await startUdpEcho(t);
  const kept = await assertCarries(a);
  assert.deepEqual((await api.post("drain", { tag: a.tag, drained: true })).warnings, []);
  await eventually(() => a.sockets.size === 1);
  await api.post("reload");
  await assertCarries(b);
  await (await socksAssociate(t, turnout)).insist("ping", far);
  await assertEchoes(kept);
  assert.deepEqual([a.requests.length, a.associations.length, a.sockets.size], [1, 0, 1]);
  assert.deepEqual((await api.get("explain?destination=site.test")).excluded, [{ tag: a.tag, by: "drain" }]);
  const states = (await api.get("overview")).upstreams.map(({ tag, state }) => `${tag} ${state}`);
  assert.deepEqual(states, [`${b.tag} good`, `${a.tag} drained`]);

  await api.post("drain", { tag: a.tag, drained: false });
  await assertCarries(a);
});

test("DNS queries leave the connection that was kept for them through a drained upstream", async (t) => {
  const at = { host: "127.0.0.1", port: freePort() };
  const { a, b, api } = await start(t, [
    "--dns",
    "over-tcp",
    "--listen",
    `dns://:${at.port}`,
    "--dns-addr",
    "192.0.2.1",
  ]);
  // Unlike `answerDns`, it keeps the connection.
  const serve = async (wire) => {
    for (;;) {
      const length = await wire.read(2);
      const answer = Buffer.from(await wire.read(length.readUInt16BE()));
      answer[2] |= 0x80;
      wire.write(Buffer.concat([length, answer]));
    }
  };
  a.script.probe = { serve };
  b.script.probe = { delay: NEVER };
  const ask = async (name) =>
    (await openUdp(t)).insist(
      packet.encode({ type: "query", flags: packet.RECURSION_DESIRED, questions: [{ type: "A", name }] }),
      at,
    );
  await ask("one.example.net");
  b.script.probe = { serve };
  const before = b.probes.length;
  await api.post("drain", { tag: a.tag, drained: true });
  await ask("two.example.net");
  await eventually(() => b.probes.length > before && a.probes.every(({ wire }) => wire.ending));
});

for (const allowDirect of [false, true]) {
  test(`draining the last upstream warns, and flows then ${allowDirect ? "go direct" : "fail"}`, async (t) => {
    const { a, b, turnout, api, check } = await start(t, allowDirect ? ["--allow-direct"] : []);
    const origin = await startOrigin(t);
    await api.post("drain", { tag: a.tag, drained: true });
    assert.equal(await check("/readyz"), "200 ok");
    const { warnings } = await api.post("drain", { tag: b.tag, drained: true });
    assert.match(warnings.join(), allowDirect ? /no usable upstream.*go direct/ : /no usable upstream.*fail/);
    assert.equal(await check("/readyz"), allowDirect ? "200 ok" : "503 no usable upstream");
    assert.equal(await check("/healthz"), "200 ok");
    if (allowDirect) {
      await socksConnect(t, turnout, origin);
      await origin.accept();
    } else {
      await assert.rejects(socksConnect(t, turnout, origin));
      await turnout.waitForLog("every upstream is drained");
      assert.equal(origin.accepted.length, 0);
    }
    assert.equal(a.requests.length + b.requests.length, 0);
  });
}

test("a pinned upstream leads, fails over, and stays pinned for as long as its tag is listed", async (t) => {
  const { a, b, turnout, api, assertCarries } = await start(t);
  await assertCarries(a);
  await api.post("pin", { tag: b.tag });
  await api.post("reload");
  const [leader] = (await api.get("explain?destination=site.test")).candidates;
  assert.deepEqual([leader.tag, leader.reasons[0]], [b.tag, "pinned"]);
  await assertCarries(b);
  b.script.refuse = 4;
  await assertEchoes(await socksConnect(t, turnout, SITE));
  const { events } = await api.get("events");
  assert.equal(events.findLast(({ kind }) => kind === "failover").upstream, b.tag);

  writeFileSync(turnout.list, listOf([a]));
  assert.deepEqual((await api.post("reload")).warnings, [`${b.tag} is gone, and its pin with it`]);
  await api.post("pin", { tag: a.tag });
  await api.post("pin", { tag: null });
  assert.equal((await api.get("overview")).upstreams[0].pinned, false);
});

test("with probing off, a probe is made when asked for, and moves nothing", async (t) => {
  const { a, b, api } = await start(t);
  a.script.probe = { refuse: 4 };
  await api.post("probe");
  const [first, second] = await eventually(async () => {
    const { upstreams } = await api.get("overview");
    return upstreams[0].reasons.join().includes("its last probe failed") && upstreams[1].delay_ms !== null && upstreams;
  });
  assert.deepEqual([first.tag, first.state, second.tag, b.probes.length], [a.tag, "good", b.tag, 1]);
  assert.match((await api.post("probe", { tag: a.tag })).warnings.join(), new RegExp(`^${a.tag} `));
  assert.equal(b.probes.length, 1);
});

test("closing resets a connection at both ends, and ends a UDP flow", async (t) => {
  const { a, turnout, api, assertCarries } = await start(t);
  const wire = await assertCarries(a);
  await (await socksAssociate(t, turnout)).insist("ping", await startUdpEcho(t));
  const [udp, tcp] = (await api.get("connections?sort=newest")).connections;
  for (const { id } of [udp, tcp]) {
    await api.post("close", { id });
    assert.equal((await api.ask("close", { id })).status, 404);
  }
  await eventually(() => wire.ending === "reset" && a.requests[0].wire.ending === "reset");
});

test("ids from before a restart close no connection and hide no event", async (t) => {
  const before = await start(t);
  await before.assertCarries(before.a);
  const [{ id }] = (await before.api.get("connections")).connections;
  await before.api.post("pin", { tag: null });
  const seen = (await before.api.get("events")).events.at(-1).id;

  const { a, api, assertCarries } = await start(t);
  const wire = await assertCarries(a);
  assert.equal((await api.ask("close", { id })).status, 404);
  await assertEchoes(wire);
  await api.post("pin", { tag: null });
  const { events } = await api.get("events");
  for (const after of [seen, events.at(-1).id + 1e9]) {
    assert.deepEqual((await api.get(`events?after=${after}`)).events[0], events[0]);
  }
});

test("draining the last upstream with a capability warns that its flows will go direct", async (t) => {
  const upstream = await startSocksUpstream(t);
  const sections =
    upstream.section("a", "capabilities = europe office") + upstream.section("b", "capabilities = europe");
  const { api } = await startWithApi(t, [], ["--list", tempFile(t, "list.ini", sections), "--allow-direct"]);
  const { warnings } = await api.post("drain", { tag: "a", drained: true });
  assert.match(warnings.join(), /^no usable upstream with the capability office is left, .* go direct/);
});

test("draining the last upstream that carries UDP warns, and UDP does not go direct", async (t) => {
  const upstream = await startSocksUpstream(t, { udp: true });
  const list = tempFile(t, "list.ini", upstream.section("a") + upstream.section("b", "udp = false"));
  const turnout = await startWithApi(t, [], ["--list", list, "--allow-direct"]);
  const { warnings } = await turnout.api.post("drain", { tag: "a", drained: true });
  assert.match(warnings.join(), /^no usable upstream that carries UDP is left, .* refused$/);
  (await socksAssociate(t, turnout)).send("ping", await startUdpEcho(t));
  await turnout.waitForLog("or those that do are drained");
});

test("a reload answers with its warnings or its error, to each who asked", async (t) => {
  const { a, turnout, api, assertCarries } = await start(t);
  assert.equal((await api.get("overview")).reload, null);
  writeFileSync(turnout.list, "[secret]\nprotocol = socks5\n");
  const { status, json } = await api.ask("reload", {});
  assert.equal(status, 422);
  assert.match(json.error, /old settings stay in force: .*secret/);
  assert.equal((await api.get("overview")).reload.error, json.error);
  assert.match((await apiClient(turnout.stats).get("overview")).reload.error, /^reload failed, [^:]*the log says why$/);
  await assertCarries(a);

  writeFileSync(turnout.list, listOf([a], "colour = blue"));
  for (const { message, warnings } of await Promise.all([1, 2, 3].map(() => api.post("reload")))) {
    assert.equal(message, "reloaded: 1 upstream, 0 rules");
    assert.match(warnings.join(), /colour/);
  }
  const { state, reload } = await api.get("overview");
  assert.deepEqual([state, reload.error], ["serving", null]);
});

test("stop drains as SIGTERM does, the health checks answer meanwhile, and a second stop ends it", async (t) => {
  const { turnout, api, check } = await start(t, ["--drain", 600]);
  const wire = await socksConnect(t, turnout, SITE);
  await (await socksAssociate(t, turnout)).insist("not waited for", await startUdpEcho(t));
  assert.equal((await api.post("stop")).message, "stopping: waiting up to 600 s for 1 open connection");
  await turnout.waitForLog("stopping:");
  assert.deepEqual([await check("/healthz"), await check("/readyz")], ["200 ok", "503 draining"]);
  assert.equal((await api.get("overview")).state, "draining");
  assert.equal((await api.ask("reload", {})).status, 503);
  await assertEchoes(wire);
  // Tells `startTurnout` that the end is meant.
  turnout.child.killed = true;
  await api.post("stop");
  assert.equal(await turnout.exited, 0);
});

test("mistakes change nothing, and name their cause", async (t) => {
  const { a, api } = await start(t);
  for (const [route, body, status, error] of [
    ["drain", { tag: "nobody", drained: true }, 404, new RegExp(`"nobody"; the tags are: ${a.tag}`)],
    ["drain", { tag: a.tag }, 400, /"drained" is missing; expected a boolean/],
    ["drain", { tag: a.tag, drained: "false" }, 400, /"drained" is not valid/],
    ["pin", {}, 400, /"tag" is missing; expected a string or null/],
    ["probe", { tags: a.tag }, 400, /unknown field "tags"/],
    ["probe", { constructor: 1 }, 400, /unknown field/],
    ["close", { id: 1.5 }, 404, /not open/],
    ["stop", null, 400, /JSON object/],
    ["stop", [], 400, /JSON object/],
    ["stop", { pad: "x".repeat(5000) }, 413, /too large/],
    ["stop", undefined, 404, /no such route/],
    ["connections?sort=name", undefined, 400, /sort: "name" is not valid/],
    ["connections?limit=1001", undefined, 400, /from 0 to 1000/],
    ["events?since=1", undefined, 400, /unknown parameter since/],
    ["explain", undefined, 400, /destination/],
  ]) {
    const answer = await api.ask(route, body);
    assert.equal(answer.status, status, `${route}: ${answer.text}`);
    assert.match(answer.json.error, error);
  }
  assert.deepEqual((await api.get("events")).events, []);
});
