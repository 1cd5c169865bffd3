// udpgw in both roles, with the test playing the other end.
import assert from "node:assert/strict";
import { test } from "node:test";
import {
  createLab,
  defineName,
  freePort,
  local,
  needsSandbox,
  socksAssociate,
  socksConnect,
  startHttpUpstream,
  startOrigin,
  startUdpEcho,
  watchDescriptors,
} from "../support/index.js";
import { connectHttp2, head, readResponse, startExit, tunnel } from "../support/proxy-client.js";
import { startObserved } from "../support/udp-gateway.js";
import { udpgw } from "../support/udpgw.js";

const FAR = { host: "192.0.2.8", port: 7 };
const OPEN_LOOPBACK = ["--allow-dest", "127.0.0.1,::1"];
const { tun2proxy, badvpn } = udpgw;

async function startListener(t, flags = OPEN_LOOPBACK, { query = "", files, ...options } = {}) {
  const at = { host: "127.0.0.1", port: freePort() };
  const listen = ["--listen", `udpgw://:${at.port}${query}`, "--allow-direct"];
  return Object.assign(await startObserved(t, [...listen, ...flags], files, options), { at });
}

async function assertAnswers(wire, framing, id, { host, port }, flags) {
  await wire.write(framing.frame({ id, to: { host, port }, payload: "ping", flags }));
  const { flags: _, ...answer } = await framing.read(wire);
  assert.deepEqual(answer, { id, host, port, text: "ping" });
}

for (const [name, framing] of Object.entries(udpgw)) {
  test(`udpgw:// detects ${name}'s framing, and keeps one flow for each ID`, needsSandbox, async (t) => {
    const turnout = await startListener(t);
    const [four, six] = [await startUdpEcho(t), await startUdpEcho(t, { host: "::1" })];
    const wire = await local.connect(t, turnout.at);
    for (const id of [1, 0x203, 1]) await assertAnswers(wire, framing, id, four);
    assert.deepEqual([four.senders[0] === four.senders[1], four.senders[0] === four.senders[2]], [false, true]);
    const outside = Number(four.senders[0].split(":")[1]);
    four.socket.send("more", outside, "127.0.0.1");
    assert.equal((await framing.read(wire)).text, "more");

    // The ID passes to another destination, and the old one is no longer heard.
    await assertAnswers(wire, framing, 1, six);
    four.socket.send("late", outside, "127.0.0.1");
    await assertAnswers(wire, framing, 1, six);
    wire.close();
    assert.equal((await turnout.flows(3)).length, 3);
  });
}

test("udpgw:// heeds each framing's signals", needsSandbox, async (t) => {
  const turnout = await startListener(t, OPEN_LOOPBACK, { files: { policy: "dst port 9 reject" } });
  const echo = await startUdpEcho(t);
  defineName("echo.test", "127.0.0.1");
  const released = watchDescriptors(turnout);
  const wire = await local.connect(t, turnout.at);
  await wire.dribble(tun2proxy.frame({ id: 5, flags: 1 }));
  assert.deepEqual(await tun2proxy.read(wire), { flags: 1, id: 5 });
  await assertAnswers(wire, tun2proxy, 6, { host: "echo.test", port: echo.port });
  await wire.write(tun2proxy.frame({ id: 6, flags: 4 }));
  await turnout.flows(1);
  await wire.write(tun2proxy.frame({ id: 7, to: { host: "127.0.0.1", port: 9 } }));
  assert.deepEqual(await tun2proxy.read(wire), { flags: 0x20, id: 7 });

  const other = await local.connect(t, turnout.at, badvpn.frame({ id: 0, flags: 1 }));
  for (const flags of [2, 0, 2]) await assertAnswers(other, badvpn, 0, echo, flags);
  assert.equal((await turnout.flows(3))[2].tx_bytes, 8);
  for (const each of [wire, other]) each.close();
  await released();
});

test("udpgw:// hangs up on what it cannot read or tell, unless the framing is stated", needsSandbox, async (t) => {
  const [detecting, stated] = await Promise.all(
    ["", "?framing=tun2proxy"].map((query) => startListener(t, OPEN_LOOPBACK, { query })),
  );
  const echo = await startUdpEcho(t);
  const tie = tun2proxy.frame({ id: 1, to: echo, payload: "x".repeat(0x101 - 10) });
  for (const bytes of [tie, "POST / HTTP/1.1\r\n\r\n", Buffer.from([0, 3, 1, 0, 0, 0, 3, 0x40, 0, 0])]) {
    await (await local.connect(t, detecting.at, bytes)).readAll();
  }
  await detecting.dropped("malformed", 3);
  assert.match(await detecting.waitForLog("hung up"), /either framing.*\?framing=/);
  assert.deepEqual(echo.senders, []);

  const wire = await local.connect(t, stated.at, tun2proxy.frame({ id: 1, to: { host: "a b", port: 7 } }));
  await wire.write(tie);
  assert.equal((await tun2proxy.read(wire)).text.length, 0x101 - 10);
  await stated.dropped("malformed", 1);
});

test("udpgw:// lends neither this host nor its networks to a proxy on this host", needsSandbox, async (t) => {
  const { client, gateway, origin } = await createLab(t);
  const lan = { host: gateway.ip4, port: freePort() };
  const turnout = await startListener(t, ["--listen", `udpgw://[::]:${lan.port}`], { on: gateway });
  const loopback = await startUdpEcho(t, { on: gateway, host: "127.0.0.1" });
  const [neighbour, site] = [
    await startUdpEcho(t, { on: client, host: client.ip6 }),
    await startUdpEcho(t, { on: origin }),
  ];
  const assertRefused = async (wire, to) => {
    await wire.write(tun2proxy.frame({ id: 9, to }));
    assert.deepEqual(await tun2proxy.read(wire), { flags: 0x20, id: 9 });
  };
  for (const at of [turnout.at, lan]) {
    const wire = await gateway.connect(t, at);
    for (const to of [loopback, neighbour]) await assertRefused(wire, to);
    await assertAnswers(wire, tun2proxy, 1, site);
  }
  const wire = await client.connect(t, lan);
  await assertRefused(wire, loopback);
  await assertAnswers(wire, tun2proxy, 1, neighbour);
  await assert.rejects(client.connect(t, { ...lan, port: turnout.at.port }), { code: "ECONNREFUSED" });

  const proxied = await socksConnect(t, { host: gateway.ip4, port: turnout.port }, turnout.at, { from: client });
  await assertRefused(proxied, loopback);
  await assertAnswers(proxied, tun2proxy, 1, neighbour);
  assert.deepEqual(loopback.senders, []);
});

test("a client of Turnout's own HTTP proxy reaches udpgw:// as itself", needsSandbox, async (t) => {
  const echo = await startUdpEcho(t);
  const turnout = await startListener(t, []);
  const wire = await local.connect(t, turnout, head(`CONNECT 127.0.0.1:${turnout.at.port}`));
  assert.equal((await readResponse(wire)).status, 200);
  await assertAnswers(wire, tun2proxy, 1, echo);

  const port = freePort();
  const exit = await startExit(t, ["--listen", `udpgw://:${port}`, "--allow-dest", "127.0.0.1", "--access-log", "-"]);
  const stream = (await tunnel(await connectHttp2(t, exit), `127.0.0.1:${port}`)).wire;
  await assertAnswers(stream, tun2proxy, 1, echo);
  await stream.write(tun2proxy.frame({ id: 2, to: await startUdpEcho(t, { host: "::1" }) }));
  assert.deepEqual(await tun2proxy.read(stream), { flags: 0x20, id: 2 });
  assert.equal(JSON.parse(await exit.waitForLog('"network":"udp"')).user, "nina");
});

/** Turnout, whose HTTP upstream leads to the `server` that the test plays. */
async function startClient(t, flags, ...lines) {
  const [web, server] = [await startHttpUpstream(t), await startOrigin(t)];
  const list = web.section("web", ...lines);
  const turnout = await startObserved(t, ["--udpgw-server", server.address, ...flags], { list });
  return { turnout, server, client: await socksAssociate(t, turnout) };
}

test("a late reply reaches no other flow, and an ended flow is closed on the server", needsSandbox, async (t) => {
  const { turnout, server, client } = await startClient(t, ["--udpgw-keepalive", 600]);
  client.send("old", FAR);
  const wire = await server.accept();
  const old = await tun2proxy.read(wire);
  client.wire.close();
  assert.deepEqual(await tun2proxy.read(wire), { flags: 4, id: old.id });

  const next = await socksAssociate(t, turnout);
  next.send("new", FAR);
  const { id } = await tun2proxy.read(wire);
  await wire.write(tun2proxy.frame({ id: old.id, to: FAR, payload: "late" }));
  await wire.write(tun2proxy.frame({ id, flags: 0x20 }));
  await wire.dribble(tun2proxy.frame({ id, to: FAR, payload: "right" }));
  assert.equal((await next.next()).text, "right");
  await turnout.dropped("stranger", 1);

  await wire.write("nonsense");
  assert.equal((await turnout.flows(2))[1].outcome, "upstream-failed");
  await turnout.dropped("malformed", 1);
});

test("flows share --udpgw-connections, which are kept alive", needsSandbox, async (t) => {
  const { server, client } = await startClient(t, ["--udpgw-connections", 2, "--udpgw-keepalive", 0.05]);
  for (let port = 1; port <= 6; port++) client.send("ping", { host: "site.test", port });
  for (const wire of [await server.accept(), await server.accept()]) {
    const frames = [];
    const count = (flags) => frames.filter((frame) => frame.flags === flags).length;
    while (count(2) < 3 || count(1) < 2) frames.push(await tun2proxy.read(wire));
    assert.equal(frames.find(({ flags }) => flags === 2).host, "site.test");
  }
  assert.equal(server.accepted.length, 2);
});

test("badvpn's server gets one connection, and addresses in place of names", needsSandbox, async (t) => {
  defineName("far.test", "2001:db8::8");
  const { server, client } = await startClient(t, ["--udpgw-keepalive", 0.05], "udpgw framing = badvpn");
  let wire;
  for (const [to, host] of [
    [FAR, FAR.host],
    [{ host: "far.test", port: 7 }, "2001:db8::8"],
  ]) {
    client.send("ping", to);
    wire ??= await server.accept();
    let frame;
    do frame = await badvpn.read(wire);
    while (frame.flags === 1);
    assert.deepEqual([frame.host, frame.port, frame.text], [host, 7, "ping"]);
    await wire.write(badvpn.frame({ id: frame.id, to: frame, payload: "pong" }));
    assert.equal((await client.next()).text, "pong");
  }
  assert.deepEqual(await badvpn.read(wire), { flags: 1, id: 0 });
});

test("a udpgw server that cannot be reached is named", needsSandbox, async (t) => {
  const { turnout, server, client } = await startClient(t, []);
  server.stop();
  client.send("ping", FAR);
  await turnout.waitForLog(`cannot reach the udpgw server ${server.address}`);
});
