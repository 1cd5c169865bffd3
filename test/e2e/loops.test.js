import assert from "node:assert/strict";
import { test } from "node:test";
import {
  asked,
  assertEchoes,
  createLab,
  EXEMPT_MARK,
  echo,
  firewalls,
  freePort,
  REDIRECT_PORT,
  socksConnect,
  startGateway,
  startOrigin,
  startSocksUpstream,
  startTurnout,
  tlsHello,
  untilHungUp,
  watchDescriptors,
} from "../support/index.js";

const { needs: needsLab, load } = firewalls.nft;

test("a client that connects straight to the redirect port causes one log line and no loop", needsLab, async (t) => {
  const { client, gateway, upstream, turnout } = await startGateway(t);
  const released = watchDescriptors(turnout);
  const hello = await tlsHello("site.test");
  for (const host of [gateway.ip4, gateway.ip6, gateway.ip4]) {
    await untilHungUp(t, client, { host, port: REDIRECT_PORT }, hello);
  }
  assert.match(await turnout.waitForLog(/redirect/i), /SOCKS/);
  await released();
  assert.equal(turnout.lines(/redirect.*SOCKS|SOCKS.*redirect/i).length, 1);
  assert.deepEqual(asked(upstream), []);
});

for (const way of ["an upstream", "direct"]) {
  test(`rules that catch Turnout's own connections to ${way} cause one log line and no loop`, needsLab, async (t) => {
    const { client, gateway, origin, site } = await createLab(t);
    const upstream = await startSocksUpstream(t, { on: origin, serve: echo });
    const args = way === "direct" ? ["--allow-direct"] : ["--socks5", upstream.address];
    const turnout = await startTurnout(t, [...args, "--probe", 0], { on: gateway, port: REDIRECT_PORT });
    await load(gateway);
    const released = watchDescriptors(turnout);
    const opened = async () =>
      Number(/\nTcp:(?: -?\d+){4} (\d+)/.exec(await gateway.must(["cat", "/proc/net/snmp"]))[1]);

    for (const host of [site.ip4, site.ip6, site.ip4]) await untilHungUp(t, client, { host, port: 7 }, "ping");
    await turnout.waitForLog("--mark");
    await released();
    assert.equal(turnout.lines("--mark").length, 1);
    assert.ok((await opened()) < 20, "each client should cost a connection or two");
  });
}

test("an upstream that is Turnout's own port causes no loop", async (t) => {
  const port = freePort();
  const turnout = await startTurnout(t, ["--socks5", port, "--probe", 0], { port });
  const released = watchDescriptors(turnout);
  await assert.rejects(socksConnect(t, turnout, { host: "site.test", port: 7 }), /SOCKS5 reply/);
  await turnout.waitForLog(/loop|own|itself/);
  assert.deepEqual(turnout.lines(/--max-connections|descriptors/), []);
  await released();
});

test("--mark lets direct connections past the rules", needsLab, async (t) => {
  const { gateway, origin, site } = await createLab(t);
  const server = await startOrigin(t, { on: origin, host: "::" });
  await startTurnout(t, ["--allow-direct", "--mark", EXEMPT_MARK], { on: gateway, port: REDIRECT_PORT });
  await load(gateway);
  for (const host of [site.ip4, site.ip6]) {
    const wire = await gateway.connect(t, { host, port: server.port });
    echo(await server.accept());
    await assertEchoes(wire);
  }
});
