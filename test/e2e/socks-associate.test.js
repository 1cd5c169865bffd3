// Turnout as the server of SOCKS5's UDP ASSOCIATE.
import assert from "node:assert/strict";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { test } from "node:test";
import { SocksClient } from "socks";
import {
  assertUdpEchoes,
  createLab,
  defer,
  defineName,
  freePort,
  needsSandbox,
  openUdp,
  socksAssociate,
  startUdpEcho,
  watchDescriptors,
  wrapDatagram,
} from "../support/index.js";
import { startObserved } from "../support/udp-gateway.js";

const start = (t, flags = [], files, options) => startObserved(t, ["--allow-direct", ...flags], files, options);

for (const host of ["127.0.0.9", "::1"]) {
  test(`the socks package is served on ${host}, to addresses and names`, needsSandbox, async (t) => {
    const port = freePort();
    await start(t, ["--listen", `socks5://nina:secret@:${port}`]);
    const proxy = { host, port, type: 5, userId: "nina", password: "secret" };
    const client = new SocksClient({ command: "associate", proxy, destination: { host: "0.0.0.0", port: 0 } });
    client.connect();
    const [{ socket, remoteHost: relay }] = await once(client, "established");
    defer(t, () => socket.destroy());
    const short = (text) => text.replace(/^(0000:){7}000/, "::");
    assert.equal(short(relay.host), host);

    defineName("echo.test", "127.0.0.1");
    const [four, six] = [await startUdpEcho(t), await startUdpEcho(t, { host: "::1" })];
    const udp = await openUdp(t, { host: socket.localAddress });
    for (const remoteHost of [four, six, { host: "echo.test", port: four.port }]) {
      const answer = await udp.ask(SocksClient.createUDPFrame({ remoteHost, data: Buffer.from("ping") }), relay);
      const { remoteHost: from, data } = SocksClient.parseUDPFrame(answer.payload);
      assert.deepEqual([short(from.host), from.port, String(data)], [remoteHost.host, remoteHost.port, "ping"]);
    }
  });
}

test("only the client that asked is heard, and it is kept off this host's loopback", needsSandbox, async (t) => {
  const { client: from, gateway, origin } = await createLab(t);
  const turnout = await start(t, [], {}, { on: gateway });
  const [echo, hidden] = [
    await startUdpEcho(t, { on: origin }),
    await startUdpEcho(t, { on: gateway, host: "127.0.0.1" }),
  ];
  let strangers = 0;
  const intrude = async (on, host, { relay }) => {
    (await openUdp(t, { on, host })).send(wrapDatagram(echo, "intruder"), relay);
    await turnout.dropped("stranger", ++strangers);
  };
  for (const family of ["ip4", "ip6"]) {
    // As from behind a NAT.
    const announce = () => ({ host: "10.0.0.5", port: 9 });
    const client = await socksAssociate(t, { host: gateway[family], port: turnout.port }, { from, announce });
    assert.equal(client.relay.host, gateway[family]);
    await intrude(gateway, gateway[family], client);
    await assertUdpEchoes(client, echo, [5]);
    await intrude(from, from[family], client);
    client.send("ping", hidden);
    await assertUdpEchoes(client, echo, [5]);
  }
  await turnout.flows(2);
  await turnout.waitForLog("--allow-dest 127.0.0.1/32");
  assert.deepEqual([echo.senders.length, hidden.senders.length], [4, 0]);
});

test("a client that announces its own address is held to the port", needsSandbox, async (t) => {
  const [turnout, echo] = await Promise.all([start(t), startUdpEcho(t)]);
  const client = await socksAssociate(t, turnout, { announce: ({ port }) => ({ host: "127.0.0.1", port }) });
  (await openUdp(t)).send(wrapDatagram(echo, "first"), client.relay);
  await turnout.dropped("stranger", 1);
  await assertUdpEchoes(client, echo);
});

test("fragments and malformed datagrams are counted, and do not fix the port", needsSandbox, async (t) => {
  const [turnout, echo] = await Promise.all([start(t), startUdpEcho(t)]);
  const [client, other] = [await socksAssociate(t, turnout), await openUdp(t)];
  const bad = [
    ...[Buffer.alloc(0), wrapDatagram(echo, "part", 1), wrapDatagram(echo, "").subarray(0, -1)],
    ...[wrapDatagram({ host: "a\nb", port: 7 }, "x"), wrapDatagram({ ...echo, port: 0 }, "x")],
  ];
  for (const bytes of bad) other.send(bytes, client.relay);
  await turnout.dropped("malformed", bad.length);
  await assertUdpEchoes(client, echo, [0, 1, 65_000]);
  assert.equal(echo.senders.length, 3);
});

test("logins and user rules apply, and a removed user opens nothing more", needsSandbox, async (t) => {
  const echoes = [await startUdpEcho(t), await startUdpEcho(t)];
  const turnout = await start(t, [], { "auth-file": "nina:a\nomar:b\n", policy: "user omar reject\n" });
  await assert.rejects(socksAssociate(t, turnout));
  await assert.rejects(socksAssociate(t, turnout, { login: ["nina", "b"] }));
  (await socksAssociate(t, turnout, { login: ["omar", "b"] })).send("ping", echoes[1]);
  const [{ user, outcome }] = await turnout.flows(1);
  assert.deepEqual([user, outcome], ["omar", "rejected"]);

  const nina = await socksAssociate(t, turnout, { login: ["nina", "a"] });
  await assertUdpEchoes(nina, echoes[0]);
  writeFileSync(`${turnout.cwd}/auth-file`, "omar:b\n");
  turnout.signal("SIGHUP");
  await turnout.waitForLog("reloaded");
  nina.send("ping", echoes[1]);
  await nina.wire.readAll();
  assert.deepEqual(echoes[1].senders, []);
});

test("the port and the flows end with the connection, or with the gateway", needsSandbox, async (t) => {
  const [turnout, echo] = await Promise.all([start(t, ["--drain", 600]), startUdpEcho(t)]);
  const staying = await socksAssociate(t, turnout);
  await assertUdpEchoes(staying, echo);
  const released = watchDescriptors(turnout);
  for (const ending of ["end", "reset"]) {
    const client = await socksAssociate(t, turnout);
    await assertUdpEchoes(client, echo);
    client.wire[ending]();
    await released();
  }
  assert.equal((await turnout.flows(2)).length, 2);
  turnout.signal("SIGTERM");
  await staying.wire.readAll();
  assert.equal(await turnout.exited, 0);
});

test("associations count towards --max-connections", needsSandbox, async (t) => {
  const turnout = await start(t, ["--max-connections", 2]);
  await Promise.all([socksAssociate(t, turnout), socksAssociate(t, turnout)]);
  await assert.rejects(socksAssociate(t, turnout));
  await turnout.waitForLog("--max-connections");
});
