import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import {
  assertEchoes,
  local,
  needs,
  needsSandbox,
  socksConnect,
  socksHandshake,
  startEcho,
  startGateway,
  tempFile,
  tlsHello,
  untilHungUp,
} from "../support/index.js";
import { routeHook, socksLogIn, startRouted } from "../support/routing.js";

const SITE = { host: "site.test", port: 80 };
const REPLY = { ok: 0, failure: 1, notAllowed: 2, refused: 5 };

/** Makes connections one at a time, and gives for each the tags that were tried, or else the SOCKS5 reply. */
function visitor(t, { turnout, logged }) {
  let count = 0;
  return async (to = SITE, localAddress = undefined) => {
    const wire = await local.connect(t, { ...turnout, localAddress });
    const reply = await socksHandshake(wire, to);
    if (reply === REPLY.ok) await assertEchoes(wire);
    wire.close();
    const { attempts } = await logged(++count);
    return reply === REPLY.ok ? attempts.map(({ upstream }) => upstream) : reply;
  };
}

test("rules tell clients apart by address, and destinations by port", async (t) => {
  const rules = "src ip 127.0.0.2 require far\nsrc ip 127.0.0.0/30 and dst port 20-25 reject\n";
  const visit = visitor(t, await startRouted(t, { rules }));
  assert.deepEqual(await visit(SITE, "127.0.0.2"), ["c"]);
  assert.equal(await visit({ ...SITE, port: 25 }, "127.0.0.2"), REPLY.notAllowed);
  assert.equal((await visit({ host: "other.test", port: 25 }, "127.0.0.4"))[0], "a");
});

test("rules and the script know who logged in", async (t) => {
  const { turnout, c } = await startRouted(t, {
    users: "nina:one\nomar:two\n",
    rules: "user nina require far\n",
    script: routeHook('if conn.user == "omar" then return "reject" end'),
  });
  await assertEchoes(await socksLogIn(t, turnout, SITE, "nina", "one"));
  assert.equal(c.requests.length, 1);
  await assert.rejects(socksLogIn(t, turnout, SITE, "omar", "two"), /NotAllowed/);
});

test("a list gives the order, with failover and hedging inside it and none beyond", async (t) => {
  const setup = await startRouted(t, { script: routeHook('return { "c", "b" }'), hedges: true });
  const { a, b, c } = setup;
  const visit = visitor(t, setup);
  assert.equal((await visit())[0], "c");
  c.script.refuse = REPLY.refused;
  assert.deepEqual([...new Set(await visit())], ["c", "b"]);
  c.script.freeze = true;
  assert.deepEqual([...new Set(await visit())], ["c", "b"]);
  c.script.freeze = false;
  b.script.refuse = REPLY.refused;
  assert.equal(await visit(), REPLY.refused);
  assert.deepEqual(a.requests, []);
});

test("a list cannot get past a require, and an empty one fails closed unless --allow-direct", async (t) => {
  const site = await startEcho(t);
  const files = { rules: "default require near", script: routeHook('return { "c" }') };
  const closed = await startRouted(t, files);
  assert.equal(await visitor(t, closed)(site), REPLY.failure);
  await closed.turnout.waitForLog('route named "c", which is no upstream that the rules allow');
  assert.deepEqual([closed.c.requests, site.sockets.size], [[], 0]);
  const open = await startRouted(t, { ...files, args: ["--allow-direct"] });
  assert.deepEqual(await visitor(t, open)(site), ["(direct)"]);
});

test("a rule's reject is final, and its direct gives way only to the script's reject", async (t) => {
  const site = await startEcho(t);
  const setup = await startRouted(t, {
    rules: "src ip 127.0.0.2 reject\nsrc ip 127.0.0.4/31 direct",
    script: routeHook(`print(conn.src_ip, #candidates)
      return ({ ["127.0.0.4"] = { "a" }, ["127.0.0.5"] = "reject" })[conn.src_ip] or "direct"`),
  });
  const visit = visitor(t, setup);
  assert.equal(await visit(site, "127.0.0.2"), REPLY.notAllowed);
  assert.deepEqual(await visit(site, "127.0.0.3"), ["(direct)"]);
  assert.deepEqual(await visit(site, "127.0.0.4"), ["(direct)"]);
  assert.equal(await visit(site, "127.0.0.5"), REPLY.notAllowed);
  await setup.turnout.waitForLog("127.0.0.5 0");
  const calls = setup.turnout.lines("route-script: ").map((line) => line.split(": ")[1]);
  assert.deepEqual(calls, ["127.0.0.3 3", "127.0.0.4 0", "127.0.0.5 0"]);
});

test("after an error the rules' answer stands, and a reload replaces the script unless it is broken", async (t) => {
  const setup = await startRouted(t, { rules: "default require far", script: routeHook("while true do end") });
  const { turnout, cwd } = setup;
  const visit = visitor(t, setup);
  assert.deepEqual(await visit(), ["c"]);
  await turnout.waitForLog(/route-script:2: stopped after.*The rules' answer stands/);
  for (const [body, logLine] of [
    ['return "reject"', "reloaded"],
    ["return return", "route-script:2: unexpected symbol"],
  ]) {
    writeFileSync(join(cwd, "route-script"), routeHook(body));
    turnout.signal("SIGHUP");
    await turnout.waitForLog(logLine);
    assert.equal(await visit(), REPLY.notAllowed);
  }
});

test("a SOCKS5 client's hello is read before the script is asked, once", async (t) => {
  const script = routeHook('print(conn.dst_ip, conn.domain, table.concat(conn.alpn, "+")) return "reject"');
  const { turnout, logged } = await startRouted(t, { script });
  const first = await tlsHello("inner.test", { alpn: ["h2", "http/1.1"] });
  for (const host of ["192.0.2.9", "Asked.test"]) {
    const wire = await socksConnect(t, turnout, { host, port: 443 }, { first });
    assert.equal((await wire.readAll()).length, 0);
  }
  await turnout.waitForLog("asked.test");
  assert.deepEqual(
    turnout.lines("route-script: ").map((line) => line.split(": ")[1]),
    ["192.0.2.9 inner.test h2+http/1.1", "nil asked.test h2+http/1.1"],
  );
  assert.deepEqual((await logged(2)).alpn, ["h2", "http/1.1"]);
});

test("redirected connections reach rules, script and log", {
  ...needsSandbox,
  ...needs("nft", "nftables"),
}, async (t) => {
  const script = routeHook('if conn.domain == "no.test" and conn.src_ip == "fd00:1::2" then return "reject" end');
  const { client, site, turnout, upstream } = await startGateway(t, [
    ...["--policy", tempFile(t, "rules", "src ip 192.0.2.0/24 and dst port 22 reject")],
    ...["--route-script", tempFile(t, "r.lua", script), "--access-log", "-"],
  ]);
  const hello = await tlsHello("no.test");
  assert.equal((await untilHungUp(t, client, { host: site.ip4, port: 22 })).ending, "reset");
  assert.equal((await untilHungUp(t, client, { host: site.ip6, port: 443 }, hello)).ending, "reset");
  assert.deepEqual(upstream.requests, []);
  await assertEchoes(await client.connect(t, { host: site.ip6, port: 22 }));
  const { src_ip, dst_ip, domain, outcome } = JSON.parse(await turnout.waitForLog('"script":"reject"'));
  assert.deepEqual([src_ip, dst_ip, domain, outcome], [client.ip6, site.ip6, "no.test", "rejected"]);
});
