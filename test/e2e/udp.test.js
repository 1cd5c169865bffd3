// The life of a UDP flow, by the simplest way in. The upstreams are direct links that differ by their marks.
import assert from "node:assert/strict";
import { test } from "node:test";
import {
  askQuicGo,
  assertBurstEchoes,
  assertUdpEchoes,
  defer,
  eventually,
  freePort,
  local,
  makeCertificate,
  needs,
  needsQuicGo,
  needsSandbox,
  openUdp,
  runTurnout,
  startProbeTarget,
  startQuicGoServer,
  startTurnout,
  startUdpEcho,
  tempDir,
  tlsHello,
} from "../support/index.js";
import { cryptoFrame, quicInitial } from "../support/quic-initial.js";
import { parseLines, routeHook } from "../support/routing.js";
import { udpContract } from "../support/udp-contract.js";

const needsRules = { ...needsSandbox, ...needs("nft", "nftables") };
const LINKS = ["a", "b"].map((tag, i) => `[${tag}]\nurl = direct://?mark=${i + 1}\ncapabilities = ${tag}\n`).join("");
const TCP_ONLY = "[web]\nurl = socks4://127.0.0.1:9\n";

udpContract("direct", { without: ["server restart"] }, async () => ({ lines: ["protocol = direct"] }));

/** Turnout forwarding `at` to `to`. `files` are named after their flags. `flows(n)` waits for n lines of the access log. */
async function forward(t, to, files = {}, flags = []) {
  const all = { list: LINKS, ...files };
  const at = { host: "127.0.0.1", port: freePort() };
  const args = [...Object.keys(all).flatMap((name) => [`--${name}`, name]), "--access-log", "-", "--probe", 0];
  const listen = ["--listen", `udp://:${at.port}?to=${to.address}`];
  const turnout = await startTurnout(t, [...args, ...listen, ...flags], { cwd: tempDir(t, all) });
  const flows = (count) => eventually(() => parseLines(turnout.stdout).length >= count && parseLines(turnout.stdout));
  const finish = async () => {
    turnout.signal("SIGTERM");
    await turnout.exited;
    return parseLines(turnout.stdout);
  };
  return Object.assign(turnout, { at, flows, finish });
}

/** Loses what leaves with `mark`, where its sender cannot see that. */
async function swallow(t, mark) {
  const rules = `table inet hole { chain in { type filter hook input priority 0; meta mark ${mark} drop; }; }`;
  await local.must(["nft", rules]);
  defer(t, () => local.must(["nft", "delete table inet hole"]));
}

for (const host of ["127.0.0.1", "::1"]) {
  test(`udp:// forwards datagrams of every size on ${host}, and counts them`, needsSandbox, async (t) => {
    const stats = `127.0.0.1:${freePort()}`;
    const turnout = await forward(t, await startUdpEcho(t, { host }), {}, ["--stats-bind", stats]);
    await assertUdpEchoes(await openUdp(t, { host }), { ...turnout.at, host }, [0, 1, 1472, 65_507]);
    const metrics = await (await fetch(`http://${stats}/metrics`)).text();
    for (const line of ['tx_total{server="a"} 66980', 'rx_total{server="a"} 66980', 'alive{server="a"} 1']) {
      assert.ok(metrics.includes(line), metrics);
    }
    const [{ network, upstream, tx_bytes, rx_bytes, outcome }] = await turnout.finish();
    assert.deepEqual([network, upstream, tx_bytes, rx_bytes, outcome], ["udp", "a", 66_980, 66_980, "cut"]);
  });
}

test("a burst of mixed sizes keeps its boundaries, in both families", needsSandbox, async (t) => {
  for (const host of ["127.0.0.1", "::1"]) {
    const turnout = await forward(t, await startUdpEcho(t, { host }));
    await assertBurstEchoes(turnout, await openUdp(t, { host }), { ...turnout.at, host });
  }
});

test("an answer comes from the address that was asked, and a stranger's is not passed on", needsSandbox, async (t) => {
  const echo = await startUdpEcho(t);
  const stats = `127.0.0.1:${freePort()}`;
  const { at } = await forward(t, echo, {}, ["--stats-bind", stats]);
  const client = await openUdp(t);
  await assertUdpEchoes(client, { host: "127.0.0.9", port: at.port }, [5]);
  (await openUdp(t)).send("intruder", { host: "127.0.0.1", port: Number(echo.senders[0].split(":")[1]) });
  const metrics = async () => (await fetch(`http://${stats}/metrics`)).text();
  await eventually(async () => (await metrics()).includes('turnout_udp_dropped_total{reason="stranger"} 1'));
  await assertUdpEchoes(client, { host: "127.0.0.9", port: at.port }, [5]);
});

test("rules, the script and explain tell UDP from TCP", needsSandbox, async (t) => {
  const echo = await startUdpEcho(t);
  const policy = "network udp require b\nnetwork tcp reject\n";
  const script = routeHook('if conn.network ~= "udp" or #candidates ~= 1 then return "reject" end');
  const turnout = await forward(t, echo, { policy, "route-script": script });
  await assertUdpEchoes(await openUdp(t), turnout.at);
  const explain = async (...flags) =>
    JSON.parse((await runTurnout(["explain", "example.org", "-p", turnout.port, "--json", ...flags])).stdout);
  assert.deepEqual((await explain("--network", "udp")).rules[0].filter, "network udp");
  assert.equal((await explain()).verdict, "reject");
  const [{ upstream, rule }] = await turnout.finish();
  assert.deepEqual([upstream, rule.split("/").at(-1)], ["b", "policy:1"]);
});

test("UDP never goes around an upstream that carries only TCP, even with --allow-direct", needsSandbox, async (t) => {
  const echo = await startUdpEcho(t);
  const turnout = await forward(t, echo, { list: TCP_ONLY }, ["--allow-direct"]);
  const client = await openUdp(t);
  for (let i = 0; i < 20; i++) client.send("ping", turnout.at);
  await turnout.waitForLog("no upstream that is allowed for it carries UDP");
  const lines = await turnout.finish();
  assert.ok(lines.length < 20 && lines.every(({ outcome }) => outcome === "failed"));
  assert.deepEqual(echo.senders, []);
});

test("UDP goes direct by a rule, and with --allow-direct where TCP would", needsSandbox, async (t) => {
  const echo = await startUdpEcho(t);
  for (const [policy, ...flags] of [["network udp direct"], ["default require nobody", "--allow-direct"]]) {
    const turnout = await forward(t, echo, { list: TCP_ONLY, policy }, flags);
    await assertUdpEchoes(await openUdp(t), turnout.at);
    assert.equal((await turnout.finish())[0].upstream, "(direct)");
  }
});

test("an idle flow ends by time, and at the limit the longest idle gives way", needsSandbox, async (t) => {
  const echo = await startUdpEcho(t);
  const timed = await forward(t, echo, {}, ["--udp-timeout", 1]);
  await assertUdpEchoes(await openUdp(t), timed.at, [1]);
  assert.equal((await timed.flows(1))[0].outcome, "finished");

  const limited = await forward(t, echo, {}, ["--max-udp-flows", 3]);
  const clients = await Promise.all([1, 2, 3, 4, 5].map(() => openUdp(t)));
  for (const client of clients) await assertUdpEchoes(client, limited.at, [1]);
  const evicted = await limited.flows(2);
  assert.deepEqual(
    evicted.map(({ src_port }) => src_port),
    [clients[0].port, clients[1].port],
  );
  await limited.waitForLog("raise --max-udp-flows");
  await assertUdpEchoes(clients[0], limited.at, [1]);
});

test("a DNS client's own repeat takes the next upstream, and later flows start there", needsRules, async (t) => {
  const echo = await startUdpEcho(t, { port: 53 });
  const turnout = await forward(t, echo);
  await swallow(t, 1);
  for (const word of ["one", "two"]) await (await openUdp(t)).insist(word, turnout.at);
  await assertUdpEchoes(await openUdp(t), turnout.at);
  // They are written as the flows end, which need not be the order in which they began.
  const lines = (await turnout.finish()).sort((one, other) => Date.parse(one.time) - Date.parse(other.time));
  assert.deepEqual(
    lines.map(({ upstream }) => upstream),
    ["b", "b", "b"],
  );
  assert.deepEqual(
    [lines[0], lines[2]].map(({ attempts }) => attempts[0].upstream),
    ["a", "b"],
  );
});

test("a DNS flow that has its answer ends before an older one that waits", needsSandbox, async (t) => {
  const server = await startUdpEcho(t, { port: 53, answer: (text) => (String(text) === "slow" ? undefined : text) });
  const turnout = await forward(t, server);
  const [slow, quick] = [await openUdp(t), await openUdp(t)];
  slow.send("slow", turnout.at);
  await eventually(() => server.senders.length > 0);
  await quick.ask("quick", turnout.at);
  assert.equal((await turnout.flows(1))[0].src_port, quick.port);
});

test("a flow that need not get answers stays on its upstream, and nothing is sent twice", needsSandbox, async (t) => {
  const seen = [];
  const sink = await startUdpEcho(t, { answer: (payload) => void seen.push(String(payload)) });
  const turnout = await forward(t, sink);
  const client = await openUdp(t);
  const startedAt = performance.now();
  let sent = 0;
  await eventually(() => {
    client.send(String(sent++), turnout.at);
    return performance.now() - startedAt > 3000;
  });
  await eventually(() => seen.length >= sent);
  assert.deepEqual(
    seen,
    Array.from({ length: sent }, (_, i) => String(i)),
  );
  assert.equal(new Set(sink.senders).size, 1);
});

test("a call moves on when its upstream goes silent", needsRules, async (t) => {
  const echo = await startUdpEcho(t);
  const target = await startProbeTarget(t);
  const list = LINKS.replace("[b]\n", "[b]\nscore base = 9000\n");
  const turnout = await forward(t, echo, { list }, ["--test-dns", target.address, "--probe", 600]);
  const client = await openUdp(t);
  await assertUdpEchoes(client, turnout.at);
  await swallow(t, 1);
  await client.insist("still there?", turnout.at);
  const lines = (await turnout.finish()).map(({ upstream, outcome }) => `${upstream} ${outcome}`);
  assert.deepEqual(lines, ["a upstream-failed", "b cut"]);
});

test(
  "a QUIC hello in several packets, last first, is routed by its name and arrives whole",
  needsSandbox,
  async (t) => {
    const echo = await startUdpEcho(t);
    const turnout = await forward(t, echo, { policy: "dst domain far.example require b" }, ["--sniff", echo.port]);
    const hello = (await tlsHello("www.far.example", { alpn: ["h3"], padding: 1500 })).subarray(5);
    const packets = [1000, 0].map((at, number) =>
      quicInitial([cryptoFrame(at, hello.subarray(at, at + 1000))], { number }),
    );
    const client = await openUdp(t);
    // Frozen, so that no pause of this process can part the two.
    await turnout.freeze();
    for (const packet of packets)
      await new Promise((sent) => client.socket.send(packet, turnout.at.port, "127.0.0.1", sent));
    turnout.thaw();
    for (const packet of packets) assert.ok((await client.next()).payload.equals(packet));
    const [{ upstream, domain, alpn }] = await turnout.finish();
    assert.deepEqual([upstream, domain, alpn], ["b", "www.far.example", ["h3"]]);
  },
);

test("quic-go's own hello is read, and its connection works", { ...needsSandbox, ...needsQuicGo }, async (t) => {
  const { cert, key } = await makeCertificate(t, "proxy.test");
  const server = await startQuicGoServer(t, { cert, key });
  const turnout = await forward(t, server, {}, ["--sniff", server.port]);
  const through = { server: `127.0.0.1:${turnout.at.port}`, name: "proxy.test", ca: cert };
  assert.ok((await askQuicGo(through, { method: "GET", url: "https://127.0.0.1:9/" })).status >= 200);
  const [{ domain, alpn }] = await turnout.finish();
  assert.deepEqual([domain, alpn], ["proxy.test", ["h3"]]);
});

test("a forward that leads back to itself is stopped", needsSandbox, async (t) => {
  const port = freePort();
  const turnout = await startTurnout(t, [
    "--listen",
    `udp://:${port}?to=localhost:${port}`,
    "-u",
    "direct://",
    "-i",
    0,
  ]);
  (await openUdp(t)).send("round", { host: "127.0.0.1", port });
  await turnout.waitForLog("stopped a loop");
});

test("udp:// heeds --allow", needsSandbox, async (t) => {
  const echo = await startUdpEcho(t);
  const turnout = await forward(t, echo, {}, ["--allow", "127.0.0.5"]);
  (await openUdp(t)).send("outsider", turnout.at);
  await assertUdpEchoes(await openUdp(t, { host: "127.0.0.5" }), turnout.at, [1]);
  await turnout.waitForLog("127.0.0.1 is not in --allow");
  assert.equal(echo.senders.length, 1);
});
