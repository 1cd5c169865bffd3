// The https:// listener: who gets in, what they reach, and what they can make it hold.
import assert from "node:assert/strict";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { pinOf } from "../../dist/protocol/pin.js";
import {
  asked,
  assertEchoes,
  createLab,
  defineName,
  echo,
  eventually,
  freePort,
  inTime,
  local,
  makeCertificate,
  needsSandbox,
  noise,
  runTurnout,
  sha256,
  socksConnect,
  startEcho,
  startOrigin,
  startSite,
  startSocksUpstream,
  startTurnout,
  tempFile,
  watchDescriptors,
} from "../support/index.js";
import {
  ask,
  basic,
  connectHttp2,
  connectHttps,
  EXIT_LOGIN,
  head,
  readResponse,
  startExit,
  tunnel,
} from "../support/proxy-client.js";

const LOOPBACK = ["--allow-dest", "127.0.0.1"];

test(
  "clients come from anywhere, and reach nothing private, directly or through an upstream",
  needsSandbox,
  async (t) => {
    const { gateway, origin, site } = await createLab(t);
    const inside = await startOrigin(t, { on: gateway, host: "::", port: 443 });
    await startEcho(t, { on: origin, host: "::", port: 443 });
    const upstream = await startSocksUpstream(t, { on: gateway, host: "127.0.0.1", serve: echo });
    defineName("inside.test", "127.0.0.1");
    defineName("own.test", gateway.wan.ip4);
    defineName("mixed.test", "127.0.0.1", site.ip4);
    const afar = { openSocket: (to) => origin.openSocket({ ...to, localAddress: site.ip4 }) };
    const open = async (args) => {
      const exit = await startExit(t, args, { on: gateway });
      return { exit, session: await connectHttp2(t, { host: gateway.wan.ip4, port: exit.port }, afar) };
    };
    const hosts = [
      "127.0.0.1",
      "0.0.0.0",
      "[::1]",
      "[::]",
      "[::ffff:7f00:1]",
      "[64:ff9b::7f00:1]",
      "10.0.0.1",
      "100.64.0.1",
    ];
    hosts.push(gateway.wan.ip4, `[${gateway.wan.ip6}]`, "localhost", "inside.test", "own.test");

    const direct = await open([]);
    for (const host of hosts) assert.equal((await tunnel(direct.session, `${host}:443`)).status, 403, host);
    await direct.exit.waitForLog("--allow-dest 127.0.0.1/32");
    await assertEchoes((await tunnel(direct.session, "mixed.test:443")).wire);
    const explained = await runTurnout(["explain", "10.0.0.1", "--listen-port", direct.exit.port, "--json"], {
      on: gateway,
    });
    assert.match(explained.stdout, /"verdict":"reject".*--allow-dest 10.0.0.1/);

    const viaUpstream = ["--socks5", upstream.address, "--probe", 0];
    const chained = await open(viaUpstream);
    for (const host of hosts) assert.equal((await tunnel(chained.session, `${host}:7`)).status, 403, host);
    await assertEchoes((await tunnel(chained.session, "mixed.test:7")).wire);
    const trusting = await open([...viaUpstream, "--remote-dns"]);
    assert.equal((await tunnel(trusting.session, "a.localhost:7")).status, 403);
    await assertEchoes((await tunnel(trusting.session, "mixed.test:7")).wire);
    assert.deepEqual(asked(upstream), [`${site.ip4} 7`, "mixed.test 7"]);
    assert.equal(inside.accepted.length, 0);

    assert.equal((await tunnel((await open(LOOPBACK)).session, "inside.test:443")).status, 200);
    await assert.rejects(open(["--allow", "192.0.2.0/24"]));
  },
);

test("HTTP/2 carries plain requests, with bodies and repeated headers", async (t) => {
  const [exit, site, origin] = await Promise.all([startExit(t, LOOPBACK), startSite(t), startOrigin(t)]);
  const session = await connectHttp2(t, exit);
  const fields = { ":scheme": "http", ":authority": site.address, "proxy-authorization": basic(EXIT_LOGIN) };
  const { wire } = await ask(session, { ...fields, ":path": "/bytes/3000000" });
  assert.ok((await wire.readAll()).equals(noise(3e6)));
  const upload = session.request({ ...fields, ":method": "POST", ":path": "/" }).end(noise(3e6));
  assert.equal((await upload.toArray()).join(""), sha256(noise(3e6)));
  assert.deepEqual(Object.keys(site.requests[1].headers), ["host", "transfer-encoding", "connection"]);

  const answer = ask(session, { ...fields, ":authority": origin.address });
  const lines = ["HTTP/1.1 204 None", "Set-Cookie: a", "Set-Cookie: b", "ETag: 1", "ETag: 2", "Keep-Alive: 1"];
  (await origin.accept()).end(`${lines.join("\r\n")}\r\n\r\n`);
  assert.deepEqual((await answer).headers["set-cookie"], ["a", "b"]);

  const given = session.request({ ...fields, ":authority": origin.address }).on("error", () => {});
  const server = await origin.accept();
  await server.readUntil("\r\n\r\n");
  given.destroy(new Error("given up"));
  await server.readAll();
  assert.equal(server.ending, "reset");
});

test("SIGHUP renews certificate and users, and a bad file changes neither", async (t) => {
  const users = tempFile(t, "users", `${EXIT_LOGIN}\n`);
  const [exit, site] = await Promise.all([
    startExit(t, [...LOOPBACK, "--auth-file", users, "--log-level", "trace"], { login: "" }),
    startEcho(t),
  ]);
  const served = async () => (await connectHttps(t, exit)).socket.getPeerCertificate().fingerprint256;
  const [session, before] = [await connectHttp2(t, exit), await served()];
  const { wire } = await tunnel(session, site.address);
  const next = await makeCertificate(t, "next.test");

  writeFileSync(users, "omar:new-secret\n");
  copyFileSync(next.cert, exit.cert);
  exit.signal("SIGHUP");
  assert.match(await exit.waitForLog("reload failed"), /is not the key of/);
  assert.deepEqual([await served(), (await tunnel(session, site.address)).status], [before, 200]);

  copyFileSync(next.key, exit.key);
  exit.signal("SIGHUP");
  await exit.waitForLog("reloaded");
  assert.equal(await served(), new X509Certificate(readFileSync(next.cert)).fingerprint256);
  assert.equal((await tunnel(session, site.address)).status, 407);
  assert.equal((await tunnel(session, site.address, "omar:new-secret")).status, 200);
  await assertEchoes(wire);
  assert.deepEqual(exit.lines(/secret|restart/), []);
});

test("streams count as connections, and strangers give way to them", async (t) => {
  const log = tempFile(t, "access.log", "");
  const [exit, site] = await Promise.all([
    startExit(t, [...LOOPBACK, "--max-connections", 3, "--access-log", log]),
    startEcho(t),
  ]);
  const session = await connectHttp2(t, exit);
  const flows = [await tunnel(session, site.address)];
  const strangers = [await local.connect(t, exit), await connectHttps(t, exit)];
  flows.push(await tunnel(session, site.address), await tunnel(session, site.address));
  for (const stranger of strangers) await stranger.readAll();
  assert.equal((await tunnel(session, site.address)).status, 503);
  for (const { wire } of flows) await assertEchoes(wire);

  flows[0].wire.end();
  const line = JSON.parse(await eventually(() => /.*"finished".*/.exec(readFileSync(log, "utf8"))?.[0]));
  assert.deepEqual([line.user, line.listen_port, line.tx_bytes, line.rx_bytes], ["nina", exit.port, 4, 4]);
  assert.equal((await tunnel(session, site.address)).status, 200);
});

test("the drain sends GOAWAY, and ends with the last stream", async (t) => {
  const [exit, site] = await Promise.all([startExit(t, [...LOOPBACK, "--drain", 100]), startEcho(t)]);
  const [session] = await Promise.all([
    connectHttp2(t, exit),
    connectHttp2(t, exit),
    connectHttps(t, exit),
    local.connect(t, exit),
  ]);
  const { wire } = await tunnel(session, site.address);
  exit.signal("SIGTERM");
  assert.equal((await inTime(once(session, "goaway"), "GOAWAY"))[0], 0);
  wire.end(noise(1 << 20));
  assert.ok((await wire.readAll()).equals(noise(1 << 20)));
  assert.equal(await inTime(exit.exited, "the exit"), 0);
});

test("a stranger gets small windows, few requests and little time, and a user large windows", async (t) => {
  const [exit, site] = await Promise.all([startExit(t, LOOPBACK), startEcho(t)]);
  const user = await connectHttp2(t, exit);
  assert.equal(user.remoteSettings.initialWindowSize, 65535);
  const { wire } = await tunnel(user, site.address);
  await eventually(() => user.remoteSettings.initialWindowSize > 4e6 && user.state.remoteWindowSize > 16e6);
  const released = watchDescriptors(exit);

  const [silent, halfHello, halfHead, quiet] = await Promise.all([
    local.connect(t, exit),
    local.connect(t, exit, Buffer.from([22, 3, 1, 1, 0, 1])),
    connectHttps(t, exit),
    connectHttp2(t, exit),
  ]);
  halfHead.write("GET / HT");
  const hasty = await connectHttp2(t, exit);
  let requests = 0;
  const burst = () => {
    const stream = hasty.request({ ":method": "POST" }).on("error", () => {});
    return new Promise((resolve) => stream.once("close", resolve).write("x", () => stream.close(8)));
  };
  for (; requests < 5000 && !hasty.closed && !hasty.destroyed; requests += 50) {
    await Promise.all(Array.from({ length: 50 }, burst));
  }
  assert.ok(requests < 5000, "streams could be opened and reset for ever");

  const noisy = await connectHttps(t, exit);
  noisy.write(noise(1000));
  assert.equal((await readResponse(noisy)).status, 400);
  const refused = await connectHttps(t, exit);
  refused.write(head(`CONNECT ${site.address}`));
  assert.equal((await readResponse(refused)).status, 407);
  await Promise.all([silent, halfHello, halfHead, noisy, refused].map((each) => each.readAll()));
  await eventually(() => quiet.closed || quiet.destroyed);
  await released();
  await assertEchoes(wire);
  assert.equal(
    (await tunnel(user, `127.0.0.1:${freePort()}`)).headers["proxy-status"],
    "turnout; error=connection_refused",
  );
});

test("a user who gives up many flows in a hurry keeps the others", async (t) => {
  const [exit, site] = await Promise.all([startExit(t, LOOPBACK), startEcho(t)]);
  const upstream = `h2://${EXIT_LOGIN}@127.0.0.1:${exit.port}?pin=${pinOf(readFileSync(exit.cert))}`;
  const front = await startTurnout(t, ["--upstream", upstream, "--probe", 0, "--max-wait", 30]);
  const kept = await socksConnect(t, front, site);
  const giveUp = async () => (await socksConnect(t, front, site)).reset();
  for (let round = 0; round < 40; round++) await Promise.all(Array.from({ length: 50 }, giveUp));
  await assertEchoes(kept);
  await eventually(() => site.sockets.size === 1);
});

test("a tunnel in HTTP/1.1 over TLS passes on a half-close, and a reset", async (t) => {
  const [exit, site] = await Promise.all([startExit(t, LOOPBACK), startOrigin(t)]);
  const open = async () => {
    const client = await connectHttps(t, exit);
    client.write(head(`CONNECT ${site.address}`, `Proxy-Authorization: ${basic(EXIT_LOGIN)}`));
    assert.equal((await readResponse(client)).status, 200);
    return [client, await site.accept()];
  };
  for (const [one, other] of [await open(), (await open()).reverse()]) {
    one.end(noise(1 << 20));
    other.end(await other.readAll());
    assert.ok((await one.readAll()).equals(noise(1 << 20)));
    assert.deepEqual([one.ending, other.ending], ["end", "end"]);
  }
  const [client, server] = await open();
  server.reset();
  await client.readAll();
  assert.equal(client.ending, "reset");
});
