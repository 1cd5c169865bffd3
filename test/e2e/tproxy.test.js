// --listen tproxy://, behind the example rules.
import assert from "node:assert/strict";
import { test } from "node:test";
import {
  assertUdpEchoes,
  createLab,
  eventually,
  openUdp,
  runTurnout,
  startTurnout,
  startUdpEcho,
  sysctl,
  TPROXY_PORT,
  tproxyFirewalls,
  untilHungUp,
} from "../support/index.js";

const LISTEN = ["--listen", `tproxy://:${TPROXY_PORT}`, "--probe", 0, "--max-wait", 20];
const { needs } = tproxyFirewalls.nft;

async function start(t, args, firewall = tproxyFirewalls.nft) {
  const lab = await createLab(t);
  const [turnout] = await Promise.all([
    startTurnout(t, [...LISTEN, ...args], { on: lab.gateway, port: null }),
    firewall.load(lab.gateway),
  ]);
  return { ...lab, turnout };
}

for (const [name, firewall] of Object.entries(tproxyFirewalls)) {
  test(`the ${name} example carries TCP and UDP in both families`, firewall.needs, async (t) => {
    const { client, gateway, origin, site } = await start(t, ["--proxy", "none"], firewall);
    for (const name of ["src_valid_mark", "rp_filter"]) await sysctl(gateway, `ipv4/conf/all/${name}`, 1);
    for (const family of ["ip4", "ip6"]) {
      const udp = await startUdpEcho(t, { on: origin, host: site[family] });
      await assertUdpEchoes(await openUdp(t, { on: client, host: client[family] }), udp, [0, 1, 1200, 9000]);
      assert.ok(
        udp.senders.every((sender) => sender.includes(gateway.wan[family])),
        String(udp.senders),
      );

      const server = await origin.openServer({ host: site[family], port: 0 });
      t.after(() => server.close());
      server.on("connection", (socket) => socket.on("error", () => {}).end(socket.remoteAddress));
      const wire = await client.connect(t, { host: site[family], port: server.address().port });
      assert.equal(String(await wire.readAll()), gateway.wan[family]);
    }
  });
}

test("a flow that is rejected gets port unreachable", needs, async (t) => {
  const { client, site } = await start(t, ["--http", "127.0.0.1:9"]);
  for (const family of ["ip4", "ip6"]) {
    const socket = await openUdp(t, { on: client, host: client[family] });
    await socket.connect({ host: site[family], port: 4433 });
    await eventually(() => socket.errors.includes("ECONNREFUSED") || void socket.send("anyone?"));
  }
});

test("what is sent straight to the port is refused, with one line that says why", needs, async (t) => {
  const { client, gateway, turnout } = await start(t, ["--proxy", "none"]);
  (await openUdp(t, { on: client })).send("hello", { host: gateway.ip4, port: TPROXY_PORT });
  await turnout.waitForLog(`went straight to ${gateway.ip4}:${TPROXY_PORT}`);
  for (const host of [gateway.ip4, gateway.ip6]) {
    assert.equal((await untilHungUp(t, client, { host, port: TPROXY_PORT }, "hello")).ending, "reset");
  }
  assert.equal(turnout.lines("went straight").length, 1);
});

test("rules that catch the gateway's own traffic make no loop", needs, async (t) => {
  const { client, gateway, site, turnout } = await start(t, ["--proxy", "none", "--log-level", "debug"]);
  const rules = `table inet own {
    chain output { type route hook output priority -150; th dport 7 meta mark set 1; }
    chain prerouting { type filter hook prerouting priority -150; iif lo meta l4proto { tcp, udp } th dport 7 tproxy to :${TPROXY_PORT}; }
  }`;
  await gateway.must(["ip", "rule", "add", "fwmark", "1", "table", "2081"]);
  await gateway.must(["nft", "-f", "-"], { input: rules });
  (await openUdp(t, { on: client })).send("hello", { host: site.ip4, port: 7 });
  await turnout.waitForLog(/stopped a loop: .*203\.0\.113\.10:7, .*--mark/);
  assert.equal((await untilHungUp(t, client, { host: site.ip4, port: 7 }, "hello")).ending, "reset");
});

test("the missing privilege is named", needs, async () => {
  for (const dropped of ["-net_raw", "-net_raw,-net_admin"]) {
    const wrapper = ["setpriv", `--bounding-set=${dropped}`, "--inh-caps=-all"];
    const { status, stderr } = await runTurnout([...LISTEN, "--proxy", "none"], { wrapper });
    assert.equal(status, 1);
    assert.match(stderr, /cannot listen on tproxy:.*needs CAP_NET_RAW/);
  }
});
