// direct upstreams that are tied to a link.
import assert from "node:assert/strict";
import { test } from "node:test";
import { upstreamContract } from "../support/contract.js";
import {
  assertEchoes,
  createLab,
  defineName,
  eventually,
  freePort,
  ip,
  needs,
  needsSandbox,
  runTurnout,
  socksConnect,
  startProbeTarget,
} from "../support/index.js";
import {
  addSecondWan,
  countSent,
  startGreeter,
  startNameServer,
  startWithFiles,
  TCP_OF_SOCKETS,
} from "../support/links.js";

const needsLinks = { ...needsSandbox, ...needs("nft", "nftables") };
const isRefusal = ({ code }) => code > 0;

upstreamContract("direct over one link", { without: ["server restart"] }, async (_, { gateway }) => ({
  lines: [`url = direct://?interface=wan0&source=${gateway.wan.ip4}&mark=7`],
}));

/** The default route leads to the greeter "first". */
async function twoLinks(t) {
  const lab = await createLab(t);
  const second = await addSecondWan(t, lab);
  const port = freePort();
  await Promise.all([startGreeter(t, lab.origin, "first", port), startGreeter(t, second, "second", port)]);
  const start = (keys, flags) => startWithFiles(t, lab, { "list.ini": `[link]\nprotocol = direct\n${keys}\n` }, flags);
  return { ...lab, second, port, start };
}

test("an interface carries both families, and nothing leaves by another while it is gone", needsLinks, async (t) => {
  const { gateway, second, site, port, start } = await twoLinks(t);
  const leaked = await countSent(gateway, `oifname wan0 ${TCP_OF_SOCKETS}`);
  const turnout = await start("interface = wan1");
  assert.equal(await turnout.greeting(site.ip4, port), `second ${second.wan.ip4}`);
  assert.equal(await turnout.greeting(site.ip6, port), `second ${second.wan.ip6}`);
  for (const command of ["link set wan1 down", "link delete wan1"]) {
    await ip(gateway, [command]);
    for (const host of [site.ip4, site.ip6]) await assert.rejects(turnout.open(host, port), isRefusal);
  }
  await turnout.waitForLog("link is set aside: the interface wan1 is missing");
  await second.plugIn();
  assert.match(await eventually(() => turnout.greeting(site.ip4, port)), /^second/);
  assert.equal(await leaked(), 0);
});

test("a source serves its own family, and nothing once this host has lost it", needsLinks, async (t) => {
  const { gateway, second, site, port, start } = await twoLinks(t);
  const leaked = await countSent(gateway, `oifname wan0 ${TCP_OF_SOCKETS}`);
  await ip(gateway, [`route add default via ${second.ip4} table 2`, `rule add from ${second.wan.ip4} table 2`]);
  defineName("both.test", site.ip6, site.ip4);
  defineName("six.test", site.ip6);
  const turnout = await start(`source = ${second.wan.ip4}`);
  for (const host of [site.ip4, "both.test"])
    assert.equal(await turnout.greeting(host, port), `second ${second.wan.ip4}`);
  for (const host of [site.ip6, "six.test"]) await assert.rejects(turnout.open(host, port), isRefusal);
  assert.deepEqual(turnout.lines("set aside"), []);
  await ip(gateway, [`address delete ${second.wan.ip4}/24 dev wan1`]);
  for (let tries = 0; tries < 3; tries++) await assert.rejects(turnout.open(site.ip4, port), isRefusal);
  await turnout.waitForLog(`link is set aside: no interface that is up has the address ${second.wan.ip4}`);
  assert.equal(await leaked(), 0);
});

test("a mark takes the place of --mark, which other links keep", needsLinks, async (t) => {
  const { gateway, second, site, port, start } = await twoLinks(t);
  await ip(gateway, [`route add default via ${second.ip4} table 2`, "rule add fwmark 0x80000002 table 2"]);
  const marked = await countSent(gateway, `meta mark 9 tcp dport ${port}`);
  assert.match(await (await start("mark = 0x80000002", ["--mark", 9])).greeting(site.ip4, port), /^second/);
  assert.equal(await marked(), 0);
  assert.match(await (await start("interface = wan0", ["--mark", 9])).greeting(site.ip4, port), /^first/);
  assert.ok((await marked()) > 0);
});

for (const tie of ["source", "mark"]) {
  test(`a ${tie} whose rule or table is missing never takes the default route`, needsLinks, async (t) => {
    const { gateway, second, site, port, start } = await twoLinks(t);
    const leaked = await countSent(gateway, `oifname wan0 ${TCP_OF_SOCKETS}`, "oifname wan0 meta l4proto udp");
    const keys = tie === "mark" ? "mark = 2" : `source = ${second.wan.ip4}, ${second.wan.ip6}`;
    const turnout = await start(`${keys}\ndns = ${site.ip4}`);
    for (const host of [site.ip4, site.ip6, "near.test"]) await assert.rejects(turnout.open(host, port), isRefusal);
    await turnout.waitForLog(/only the main table has a route to 203.0.113.10, by wan0; add an "ip rule"/);

    for (const [family, key] of Object.entries({ "-4": "ip4", "-6": "ip6" })) {
      const run = (command) => gateway.must(["ip", family, ...command.split(" ")]);
      await run(`rule add ${tie === "mark" ? "fwmark 2" : `from ${second.wan[key]}`} table 2`);
      await assert.rejects(turnout.open(site[key], port), isRefusal);
      await run(`route add default via ${second[key]} table 2`);
      const wire = await turnout.open(site[key], port);
      assert.equal(wire.greeting, `second ${second.wan[key]}`);
      await run("route flush table 2");
      await assertEchoes(wire);
      await assert.rejects(turnout.open(site[key], port), isRefusal);
    }
    assert.equal(await leaked(), 0);
  });
}

test("a link whose table is empty gives way to the next upstream", needsLinks, async (t) => {
  const { site, port, ...lab } = await twoLinks(t);
  const list = "[empty]\nurl = direct://?mark=2\n[backup]\nurl = direct://?interface=wan1\nscore base = 5000\n";
  const turnout = await startWithFiles(t, lab, { "list.ini": list });
  assert.match(await turnout.greeting(site.ip4, port), /^second/);
});

test("the source of the default route's own interface needs no rule", needsLinks, async (t) => {
  const { gateway, site, port, start } = await twoLinks(t);
  const turnout = await start(`source = ${gateway.wan.ip4}, ${gateway.wan.ip6}`);
  for (const key of ["ip4", "ip6"]) assert.equal(await turnout.greeting(site[key], port), `first ${gateway.wan[key]}`);
});

test("with dns, names are asked over the link and nowhere else", needsLinks, async (t) => {
  const { gateway, second, site, port, start } = await twoLinks(t);
  const leaked = await countSent(gateway, "oifname != wan1 th dport 53");
  const server = await startNameServer(t, second, site.ip4, { "near.test": [site.ip4] });
  defineName("listed.test", site.ip4);
  const turnout = await start(`interface = wan1\ndns = ${site.ip4}`);
  assert.match(await turnout.greeting("near.test", port), /^second/);
  await server.waitForLog(`near.test A by udp from ${second.wan.ip4}`);
  await assert.rejects(turnout.open("listed.test", port), isRefusal);
  assert.equal(await leaked(), 0);
});

test("a link does not lend this host's loopback to a client on another", needsLinks, async (t) => {
  const { gateway, client, port, start } = await twoLinks(t);
  await startGreeter(t, gateway, "private", port);
  defineName("home.test", "127.0.0.1");
  const turnout = await start("mark = 2", ["--host", "::"]);
  assert.match(await turnout.greeting("home.test", port), /^private/);
  for (const host of ["127.0.0.1", "home.test"]) {
    await assert.rejects(socksConnect(t, { host: gateway.ip4, port: turnout.port }, { host, port }, { from: client }), {
      code: 2,
    });
  }
});

test("two links are probed, and traffic leaves one that goes silent or down, and returns", needsLinks, async (t) => {
  const lab = await twoLinks(t);
  const { gateway, origin, second, site, port } = lab;
  await Promise.all([origin, second].map((on) => startProbeTarget(t, { on, host: site.ip4, port: 53 })));
  const list = "[fibre]\nurl = direct://?interface=wan1\n[mobile]\nurl = direct://?interface=wan0\nscore base = 5000\n";
  const flags = ["--test-dns", site.ip4, "--probe", 1, "--log-level", "debug"];
  const turnout = await startWithFiles(t, lab, { "list.ini": list }, flags);
  await Promise.all(["fibre", "mobile"].map((tag) => turnout.waitForLog(`upstream ${tag}: delay`)));
  const exit = async () => (await turnout.greeting(site.ip4, port)).split(" ")[0];
  const backOnFibre = () => eventually(async () => (await exit()) === "second");
  await backOnFibre();

  await ip(second, [`address delete ${site.ip4}/32 dev lo`]);
  assert.equal(await exit(), "first");
  await ip(second, [`address add ${site.ip4}/32 dev lo`]);
  await backOnFibre();

  await ip(gateway, ["link set wan1 down"]);
  assert.equal(await exit(), "first");
  await turnout.waitForLog(/fibre.*the interface wan1 is missing/);
});

test("check names the privilege that a mark needs", needsSandbox, async () => {
  const args = ["check", "--no-bind", "-u", "direct://?mark=2#wan"];
  assert.equal((await runTurnout(args)).status, 0);
  const { status, stderr } = await runTurnout(args, { wrapper: ["setpriv", "--bounding-set=-net_admin,-net_raw"] });
  assert.equal(status, 1);
  assert.match(stderr, /upstream "wan": "mark" needs CAP_NET_ADMIN; .*AmbientCapabilities=CAP_NET_ADMIN/);
});
