// Who may use the gateway, and what they may reach.
import assert from "node:assert/strict";
import { test } from "node:test";
import {
  asked,
  assertEchoes,
  createLab,
  defineName,
  echo,
  firewalls,
  ip,
  needsSandbox,
  REDIRECT_PORT,
  socksConnect,
  startEcho,
  startGateway,
  startHttpUpstream,
  startInFront,
  startOrigin,
  startTurnout,
  tempFile,
  tlsHello,
} from "../support/index.js";

const needsLab = firewalls.nft.needs;
const to = { host: "site.test", port: 7 };
const NOT_ALLOWED = { code: 2 };

/** Whether a SOCKS5 client on `from` that connects from `localAddress` to `host` is served. */
async function isServed(t, from, host, localAddress) {
  try {
    await assertEchoes(await socksConnect(t, { host, port: REDIRECT_PORT, localAddress }, to, { from }));
    return true;
  } catch (error) {
    if (/gave up/.test(error.message)) throw error;
    return false;
  }
}

test("SOCKS5 is for loopback, private and on-link clients only", needsLab, async (t) => {
  const { client, gateway, origin, site, upstream, turnout } = await startGateway(t);
  await ip(origin, ["address add 172.16.0.9/32 dev lo", "address add fd00:9::9/128 dev lo"]);
  assert.equal(await isServed(t, origin, gateway.wan.ip4, site.ip4), false);
  assert.equal(await isServed(t, origin, gateway.wan.ip6, site.ip6), false);
  assert.match(await turnout.waitForLog(site.ip4), /--allow\b/);
  assert.deepEqual(asked(upstream), []);

  assert.ok(await isServed(t, gateway, "127.0.0.1"));
  assert.ok(await isServed(t, gateway, "::1"));
  assert.ok(await isServed(t, client, gateway.ip4));
  assert.ok(await isServed(t, origin, gateway.wan.ip6, origin.ip6));
  assert.ok(await isServed(t, origin, gateway.wan.ip4, "172.16.0.9"));
  assert.ok(await isServed(t, origin, gateway.wan.ip6, "fd00:9::9"));
});

test("--allow replaces that set, and redirected clients need neither it nor a password", needsLab, async (t) => {
  const { client, gateway, origin, site } = await startGateway(t, [
    "--allow",
    "203.0.113.0/24",
    "--allow",
    "2001:db8:3::/64",
  ]);
  assert.ok(await isServed(t, origin, gateway.wan.ip4, site.ip4));
  assert.ok(await isServed(t, origin, gateway.wan.ip6, site.ip6));
  assert.equal(await isServed(t, client, gateway.ip4), false);
  assert.equal(await isServed(t, client, gateway.ip6), false);
  await assertEchoes(await client.connect(t, { host: site.ip4, port: 7 }));

  const locked = await startGateway(t, ["--auth-file", tempFile(t, "users", "alice:right\n")]);
  await assertEchoes(await locked.client.connect(t, { host: site.ip4, port: 7 }));
});

test("a client on another host cannot reach this host's loopback or link-local addresses", needsSandbox, async (t) => {
  const { client, gateway, origin, site } = await createLab(t);
  await ip(gateway, ["address add 169.254.7.7/32 dev lo", "address add fe80::7/64 dev lo"]);
  const service = await startOrigin(t, { on: gateway, host: "::", port: 7 });
  await startEcho(t, { on: origin, host: "::", port: 7 });
  defineName("inside.test", "127.0.0.1");
  const turnout = await startTurnout(t, ["--allow-direct"], { on: gateway });
  const ask = ({ port }, host) => socksConnect(t, { host: gateway.ip4, port }, { host, port: 7 }, { from: client });

  const addresses = ["127.0.0.1", "127.8.8.8", "0.0.0.0", "::1", "::", "::ffff:127.0.0.1", "169.254.7.7", "fe80::7"];
  const asNames = ["127.0.0.1", "[::1]"].map((text) => Buffer.from(text));
  for (const host of [...addresses, ...asNames, "localhost", "inside.test"]) {
    await assert.rejects(ask(turnout, host), NOT_ALLOWED, String(host));
  }
  for (const host of ["0x7f000001", "2130706433", "127.1"])
    await assert.rejects(ask(turnout, host), /SOCKS5 reply/, host);
  await turnout.waitForLog("--allow-dest");
  await assertEchoes(await ask(turnout, site.ip4));
  assert.equal(service.accepted.length, 0);

  await socksConnect(t, turnout, { host: "127.0.0.1", port: 7 }, { from: gateway });
  await service.accept();

  const lifted = await startTurnout(t, ["--allow-direct", "--allow-dest", "127.0.0.1/32"], { on: gateway });
  await ask(lifted, "inside.test");
  await service.accept();
  await assert.rejects(ask(lifted, "169.254.7.7"), NOT_ALLOWED);
});

test("a hostile name stays out of CONNECT requests and cannot forge a log line", async (t) => {
  const upstream = await startHttpUpstream(t, { serve: echo });
  const turnout = await startInFront(t, [upstream], ["--remote-dns", "--log-level", "trace"]);
  const names = [
    "a.test:1 HTTP/1.1\r\nForged: 1\r\n\r\n",
    "a.test\nForged",
    "a b.test",
    "a.test\0.b",
    "\x1b[2Ja.test",
    "u@a.test/",
  ];
  for (const name of [...names, ""]) {
    await assert.rejects(
      socksConnect(t, turnout, { host: Buffer.from(name), port: 80 }),
      /SOCKS5 reply|got (end|reset)/,
    );
  }
  assert.deepEqual(asked(upstream), []);

  for (const name of names) {
    await assertEchoes(await socksConnect(t, turnout, { host: "203.0.113.10", port: 443 }), await tlsHello(name));
  }
  assert.deepEqual(asked(upstream), Array(names.length).fill("203.0.113.10 443"));
  for (const { head } of upstream.requests) assert.doesNotMatch(head, /a\.test|Forged/);
  for (const line of turnout.lines()) assert.match(line, /^\d{4}-\P{Cc}*$/u);
});
