// Side doors: ways by which a client could choose a host, get in, or keep others out, where it must not.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { test } from "node:test";
import {
  asked,
  defineName,
  echo,
  eventually,
  freePort,
  local,
  needsSandbox,
  startEcho,
  startOrigin,
  startSocksUpstream,
  startTurnout,
  startWebProxy,
  tempFile,
  tlsHello,
  untilHungUp,
} from "../support/index.js";
import { basic, connectHttp2, EXIT_LOGIN, head, readResponse, startExit, tunnel } from "../support/proxy-client.js";

const LOOPBACK = ["--allow-dest", "127.0.0.1"];
const from = (localAddress) => ({ openSocket: (to) => local.openSocket({ ...to, localAddress }) });

test("the name in a hello cannot take a forwarded port elsewhere", async (t) => {
  const [upstream, port] = [await startSocksUpstream(t, { serve: echo }), freePort()];
  const flags = ["--socks5", upstream.address, "--probe", 0, "--remote-dns"];
  await startTurnout(t, [...flags, "--listen", `tcp://:${port}?to=192.0.2.1:443`]);
  await (await local.connect(t, { host: "127.0.0.1", port }, await tlsHello("elsewhere.test"))).read(1);
  assert.deepEqual(asked(upstream), ["192.0.2.1 443"]);
});

test("the name in a hello cannot take a public client to localhost", async (t) => {
  const upstream = await startSocksUpstream(t, { serve: echo });
  const exit = await startExit(t, ["--socks5", upstream.address, "--probe", 0, "--remote-dns"]);
  const { wire } = await tunnel(await connectHttp2(t, exit), "192.0.2.1:443");
  wire.end(await tlsHello("localhost"));
  await wire.readAll();
  assert.deepEqual(asked(upstream), []);
});

test("a Host header cannot take a public client past the address that was checked", needsSandbox, async (t) => {
  const proxy = await startWebProxy(t, { serve: (_, response) => response.end() });
  defineName("site.test", "192.0.2.2");
  const exit = await startExit(t, ["--upstream", `http://${proxy.address}?forward=true`, "--probe", 0]);
  const session = await connectHttp2(t, exit);
  for (const host of ["192.0.2.1", "site.test"]) {
    const { wire } = await tunnel(session, `${host}:80`);
    wire.write(head("GET /", "Host: localhost"));
    await wire.readUntil("\r\n\r\n");
  }
  assert.deepEqual(
    proxy.requests.map(({ url }) => url),
    ["192.0.2.1:80", "192.0.2.2:80"],
  );
});

test("a listener that a reload leaves behind gets no easier to enter", async (t) => {
  const [site, port, users] = [await startEcho(t), freePort(), tempFile(t, "users", "nina:secret\n")];
  const settings = (...lines) => ["allow-direct = true", ...lines, ""].join("\n");
  const config = tempFile(
    t,
    "a.ini",
    settings(`listen = http://:${port}`, `auth-file = ${users}`, "allow = 127.0.0.1"),
  );
  const turnout = await startTurnout(t, ["--config", config], { port: null });
  writeFileSync(config, settings(`listen = http://nina:secret@:${freePort()}`, "allow = 127.0.0.0/8"));
  turnout.signal("SIGHUP");
  await turnout.waitForLog("reloaded");
  const [to, request] = [{ host: "127.0.0.1", port }, head(`CONNECT ${site.address}`)];
  assert.equal((await readResponse(await local.connect(t, to, request))).status, 407);
  assert.equal((await untilHungUp(t, local, { ...to, localAddress: "127.0.0.2" }, request)).received.length, 0);
});

test("a plain request gets the true status on a port whose names are read", async (t) => {
  const [site, closed] = [await startOrigin(t), freePort()];
  const rules = tempFile(t, "rules", `dst port ${site.port} reject\n`);
  const turnout = await startTurnout(t, ["--allow-direct", "--policy", rules, "--sniff", `${site.port},${closed}`]);
  const get = async (port) => readResponse(await local.connect(t, turnout, head(`GET http://127.0.0.1:${port}/`)));
  assert.equal((await get(site.port)).status, 403);
  assert.match((await get(closed)).head, /error=connection_refused/);
});

test("guesses are rationed, and users elsewhere get in meanwhile", async (t) => {
  const [site, users] = [await startEcho(t), tempFile(t, "users", `${EXIT_LOGIN}\n`)];
  const turnout = await startTurnout(t, ["--allow-direct", "--auth-file", users]);
  const at = (localAddress) => ({ host: turnout.host, port: turnout.port, localAddress });
  const guess = (login) => head(`HEAD http://${site.address}/`, `Proxy-Authorization: ${basic(login)}`);
  const right = head(`CONNECT ${site.address}`, `Proxy-Authorization: ${basic(EXIT_LOGIN)}`);
  const wrong = Array.from({ length: 200 }, (_, index) => guess(`nina:${index}`)).join("");
  // A turn may come round just as the right one is tried, though not for each of several clients.
  const outcomes = [];
  for (const host of ["127.0.0.2", "127.0.0.3", "127.0.0.4"]) {
    const wire = await local.connect(t, at(host), wrong + right);
    for (let index = 0; index < 200; index++) await wire.readUntil("\r\n\r\n");
    outcomes.push((await readResponse(wire)).status);
  }
  assert.ok(outcomes.includes(407), String(outcomes));
  await turnout.waitForLog(/127\.0\.0\.2 .*password is wrong/);
  assert.equal((await readResponse(await local.connect(t, at("127.0.0.5"), right))).status, 200);
});

test("a crowd from one address pushes out its own, and nobody who is about to log in", async (t) => {
  const [exit, site] = await Promise.all([startExit(t, [...LOOPBACK, "--max-connections", 2000]), startEcho(t)]);
  const session = await connectHttp2(t, exit);
  // Having asked, it has a minute.
  assert.equal((await tunnel(session, site.address, "")).status, 407);
  const crowd = [];
  while (crowd.length < 1030) crowd.push(await local.connect(t, { ...exit, localAddress: "127.0.0.2" }));
  await crowd[0].readAll();
  assert.equal((await tunnel(session, site.address)).status, 200);
});

test("strangers who hoard streams lose them, and a browser is still asked to log in", async (t) => {
  const [exit, site] = await Promise.all([startExit(t, LOOPBACK), startEcho(t)]);
  const hoarders = [];
  for (let streams = 1024; streams > 0; streams -= 64) {
    const session = await connectHttp2(t, exit, from("127.0.0.2"));
    session.settings({ initialWindowSize: 0 });
    const held = Array.from({ length: 64 }, () => tunnel(session, site.address, ""));
    await Promise.all(held);
    hoarders.push(session);
  }
  const browser = await connectHttp2(t, exit);
  assert.equal((await tunnel(browser, site.address, "")).status, 407);
  assert.equal((await tunnel(browser, site.address)).status, 200);
  await eventually(() => hoarders.some(({ destroyed }) => destroyed));
});
