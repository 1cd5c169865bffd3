// What a tunnel carries and what it keeps apart, against wireguard-go.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import {
  assertEchoes,
  createLab,
  defer,
  defineName,
  firewalls,
  freePort,
  ip,
  needs,
  noise,
  REDIRECT_PORT,
  socksConnect,
  startMicrosocks,
  startOrigin,
  tempDir,
} from "../support/index.js";
import { addSecondWan, countSent, startGreeter, startNameServer, startWithFiles } from "../support/links.js";
import { INNER, needsWireGuard, newKeys, pathOf, startWireGuard, wgSection } from "../support/wireguard.js";

const options = { ...needsWireGuard, ...needs("nft", "nftables") };
const LIST = "[vpn]\nurl = wireguard://wg0.conf\n";
const isRefusal = ({ code }) => code > 0;

async function oneServer(t, where = () => ({})) {
  const lab = await createLab(t);
  const server = await startWireGuard(t, { on: lab.origin, ...where(lab) });
  const { port } = await startGreeter(t, lab.origin, "first");
  const start = (file, flags, files) => startWithFiles(t, lab, { "list.ini": LIST, "wg0.conf": file, ...files }, flags);
  return { ...lab, server, port, start };
}

test("both families, inside and outside, with the file's MTU, port, mark and keep-alive", options, async (t) => {
  const { gateway, origin, site, server, port, start } = await oneServer(t, ({ origin }) => ({ host: origin.ip6 }));
  const outer = `udp dport ${server.port}`;
  const unmarked = await countSent(gateway, `${outer} meta mark != 0x51`);
  const [full, tooLarge] = await Promise.all(
    ["1340", "> 1340"].map((size) => countSent(gateway, `${outer} udp length ${size}`)),
  );
  const file = server.file({ MTU: 1300, ListenPort: 4500, FwMark: "0x51" }, { PersistentKeepalive: 1 });
  const turnout = await start(file, ["--mark", 9]);
  assert.equal(await turnout.greeting(site.ip6, port), `first ${INNER.client.ip6}`);
  const wire = await turnout.open(site.ip4, port);
  assert.equal(wire.greeting, `first ${INNER.client.ip4}`);
  await assertEchoes(wire, noise(100_000));
  assert.equal(await server.clientEndpoint(), `[${gateway.wan.ip6}]:4500`);
  assert.deepEqual([await unmarked(), await tooLarge(), (await full()) > 0], [0, 0, true]);
  const keepAlives = await countSent(gateway, `${outer} udp length 40`);
  await turnout.waitUntil(async () => (await keepAlives()) >= 2, "keep-alives");

  await t.test("the peer cannot reach this host's listeners", async () => {
    const listener = await startOrigin(t, { on: gateway, host: "::" });
    await origin.connect(t, { host: gateway.wan.ip4, port: listener.port });
    for (const host of Object.values(INNER.client)) {
      await assert.rejects(origin.connect(t, { host, port: listener.port }), { code: "ECONNREFUSED" });
    }
    await listener.accept();
    assert.equal(listener.accepted.length, 1);
    assert.doesNotMatch(await gateway.must(["ip", "address"]), /turnout|10\.9\.0\.2/);
  });
});

test("--mark is on the outer packets of a file that has no FwMark", options, async (t) => {
  const { gateway, site, server, port, start } = await oneServer(t);
  const unmarked = await countSent(gateway, `udp dport ${server.port} meta mark != 9`);
  assert.match(await (await start(server.file(), ["--mark", 9])).greeting(site.ip4, port), /^first/);
  assert.equal(await unmarked(), 0);
});

test("two tunnels have the same key and inner address, and one tunnel has two peers", options, async (t) => {
  const lab = await oneServer(t);
  const { site, server, port } = lab;
  const second = await addSecondWan(t, lab);
  const other = await startWireGuard(t, { on: second, keys: { ...newKeys(), client: server.keys.client } });
  await startGreeter(t, second, "second", port);
  const exits = (turnout) => Promise.all([site.ip4, site.ip6].map((host) => turnout.greeting(host, port)));
  const expected = [`first ${INNER.client.ip4}`, `second ${INNER.client.ip6}`];
  const apart = await lab.start(server.file(), [], {
    "list.ini": `${LIST}capabilities = a\n[other]\nprotocol = wireguard\nconfig = wg1.conf\ncapabilities = b\n`,
    "wg1.conf": other.file(),
    rules: "dst ip 0.0.0.0/0 require a\ndst ip ::/0 require b\n",
  });
  for (let round = 0; round < 3; round++) assert.deepEqual(await exits(apart), expected);
  await apart.kill();

  const peers = server.file({}, { AllowedIPs: "0.0.0.0/0" }) + wgSection("Peer", { ...other.peer, AllowedIPs: "::/0" });
  const joined = await lab.start(peers, ["--max-wait", 25, "--log-level", "debug"]);
  assert.deepEqual(await exits(joined), expected);
  // One peer restarts, and is met again, while a flow through the other goes on.
  const steady = await joined.open(site.ip4, port);
  const chatter = setInterval(() => steady.write("."), 50);
  await other.restart();
  assert.deepEqual(await exits(joined).finally(() => clearInterval(chatter)), expected);
  await joined.waitForLog(`${other.peer.Endpoint}: it is quiet`);
  steady.write("end");
  assert.match(await steady.readUntil("end"), /^\.+end$/);
});

test("names are resolved inside the tunnel, and only addresses within AllowedIPs are used", options, async (t) => {
  const { gateway, origin, site, server, port, start } = await oneServer(t);
  const leaked = await countSent(gateway, "th dport 53");
  const far = Array.from({ length: 40 }, (_, n) => `198.18.9.${n}`);
  const names = await startNameServer(t, origin, INNER.server.ip4, {
    "site.test": ["198.18.9.1", site.ip4],
    "six.test": [site.ip6],
    "wiki.corp.test": [site.ip4],
    "big.test": [site.ip4, ...far],
    "far.test": [origin.ip4],
  });
  defineName("listed.test", site.ip4);
  // Nothing answers at the first server's address.
  const own = { DNS: `10.9.0.53, ${INNER.server.ip4}, corp.test` };
  const turnout = await start(server.file(own, { AllowedIPs: `10.9.0.0/24, ${site.ip4}, ${site.ip6}` }));
  for (const host of ["SITE.test.", "six.test", "wiki", "big.test"])
    assert.match(await turnout.greeting(host, port), /^first/);
  await names.waitForLog(`big.test A by tcp from ${INNER.client.ip4}`);
  await assert.rejects(turnout.open("far.test", port), { code: 8 });
  await assert.rejects(turnout.open("listed.test", port), { code: 4 });
  await names.waitForLog("listed.test");
  assert.equal(await leaked(), 0);
});

test("AllowedIPs decide what it is a candidate for, and its DNS stands in for the probe target", options, async (t) => {
  const { origin, site, server, port, start } = await oneServer(t);
  const names = await startNameServer(t, origin, INNER.server.ip4, {});
  const list = `${LIST}[wan]\nprotocol = direct\nscore base = 100000\ntest dns = ${site.ip4}\n`;
  const flags = ["--probe", 30, "--log-level", "debug"];
  const turnout = await start(server.file({}, { AllowedIPs: "10.9.0.0/24" }), flags, { "list.ini": list });
  await turnout.waitForLog("upstream vpn: delay");
  await names.waitForLog(`by tcp from ${INNER.client.ip4}`);
  assert.equal(await turnout.greeting(INNER.server.ip4, port), `first ${INNER.client.ip4}`);
  assert.equal(await turnout.greeting(site.ip4, port), "first 198.51.100.1");
});

test("without DNS it takes no name, and a sniffed one gives way to the client's address", options, async (t) => {
  const { gateway, site, server, port, start } = await oneServer(t);
  const leaked = await countSent(gateway, "th dport 53");
  const turnout = await start(server.file({ DNS: undefined }), ["--remote-dns", "--sniff", port]);
  await turnout.waitForLog("there is no DNS");
  const first = "GET / HTTP/1.1\r\nHost: site.test\r\n\r\n";
  const wire = await socksConnect(t, turnout, { host: site.ip4, port }, { from: gateway, first });
  assert.equal(await wire.readUntil("\n"), `first ${INNER.client.ip4}\n`);
  await assert.rejects(turnout.open("site.test", port), isRefusal);
  assert.equal(await leaked(), 0);
});

test("a proxy is reached via a tunnel, by a name that only the tunnel knows", {
  ...options,
  ...needs("microsocks"),
}, async (t) => {
  const { origin, site, server, port, start } = await oneServer(t);
  const proxy = await startMicrosocks(t, { on: origin, host: INNER.server.ip4, port: freePort() });
  await startNameServer(t, origin, INNER.server.ip4, { "proxy.test": [proxy.host] });
  const turnout = await start(server.file(), [], {
    "list.ini": `${LIST}[exit]\nurl = socks5://proxy.test:${proxy.port}\nvia = vpn\ncapabilities = exit\n`,
    rules: "default require exit\n",
  });
  assert.equal(await turnout.greeting(site.ip4, port), `first ${site.ip4}`);
});

test("a client with the address and port of a socket in the tunnel is not taken for a loop", options, async (t) => {
  const lab = await createLab(t);
  const { client, gateway, origin } = lab;
  await ip(origin, ["route delete 192.0.2.0/24"]);
  const inner = { server: { ...INNER.server, ip4: "192.0.2.200" }, client: { ...INNER.client, ip4: client.ip4 } };
  const server = await startWireGuard(t, { on: origin, inner });
  const site = await startOrigin(t, { on: origin, host: lab.site.ip4 });
  const turnout = await startWithFiles(t, lab, { "list.ini": LIST, "wg0.conf": server.file() }, [], {
    port: REDIRECT_PORT,
  });
  await firewalls.nft.load(gateway);
  await socksConnect(t, turnout, site, { from: gateway });
  const { remoteAddress, remotePort } = (await site.accept()).socket;
  assert.equal(remoteAddress, client.ip4);
  const twin = await client.openSocket({ host: site.host, port: site.port, localPort: remotePort }, "twin");
  defer(t, () => twin.destroy());
  assert.equal(String(await (await site.accept()).read(4)), "twin");
});

test("no key shows, and no script runs", options, async (t) => {
  const { gateway, site, server, port } = await oneServer(t);
  const stats = `127.0.0.1:${freePort()}`;
  // Every program that is run, directly or not, is found here first and notes its arguments and environment.
  const shims = tempDir(t);
  for (const tool of ["wg", "ip", "nsenter", "setpriv", "sh"]) {
    const script = `#!/bin/sh\n{ echo ${tool} "$@"; env; } >>${shims}/calls\nexec ${pathOf(tool)} "$@"\n`;
    writeFileSync(`${shims}/${tool}`, script, { mode: 0o755 });
  }
  const files = { "list.ini": LIST, "wg0.conf": server.file({ PostUp: `touch ${shims}/ran` }) };
  const env = { PATH: `${shims}:${process.env.PATH}` };
  const turnout = await startWithFiles(t, { gateway }, files, ["--log-level", "trace", "--stats-bind", stats], { env });
  await turnout.greeting(site.ip4, port);
  await turnout.waitForLog(/wg0.conf:5: PostUp is never run/);
  const status = await gateway.must(["curl", "-sS", `http://${stats}/status`]);
  assert.match(status, /"allowed_ips":\["0.0.0.0\/0","::\/0"\]/);
  const calls = readFileSync(`${shims}/calls`, "utf8");
  assert.match(calls, /^wg addconf/m);
  const { client, server: far, preshared } = server.keys;
  for (const key of [client.secret, far.public, preshared]) assert.ok(!`${status}${turnout}${calls}`.includes(key));
  assert.throws(() => readFileSync(`${shims}/ran`), { code: "ENOENT" });
});
