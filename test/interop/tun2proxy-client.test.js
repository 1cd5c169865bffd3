// tun2proxy as a client of Turnout. The gateway forwards nothing, so only the proxy leads to the site.
import assert from "node:assert/strict";
import { test } from "node:test";
import packet from "dns-packet";
import {
  assertEchoes,
  createLab,
  defineName,
  needsSandbox,
  needsTun2proxy,
  noise,
  openUdp,
  startEcho,
  startTun2proxy,
  startUdpEcho,
  sysctl,
} from "../support/index.js";
import { startObserved } from "../support/udp-gateway.js";

const POOL = "198.18.0.0/15";
const UDPGW = ["--udpgw-server", "127.0.0.1:7300"];

for (const [name, scheme, family, flags] of [
  ["SOCKS5 over IPv4", "socks5", "ip4", []],
  ["SOCKS5 over IPv6", "socks5", "ip6", []],
  ["SOCKS5 and udpgw", "socks5", "ip4", UDPGW],
  ["HTTP and udpgw", "http", "ip6", UDPGW],
]) {
  test(`tun2proxy by ${name}: TCP, UDP and virtual DNS`, { ...needsSandbox, ...needsTun2proxy }, async (t) => {
    const { client, gateway, origin, site } = await createLab(t);
    await Promise.all([sysctl(gateway, "ipv4/ip_forward", 0), sysctl(gateway, "ipv6/conf/all/forwarding", 0)]);
    defineName("site.test", site.ip4);
    const files = { "auth-file": "nina:secret\n" };
    const turnout = await startObserved(t, ["--listen", "udpgw://", "--allow-direct"], files, { on: gateway });
    const host = family === "ip6" ? `[${gateway.ip6}]` : gateway.ip4;
    await startTun2proxy(t, {
      on: client,
      proxy: `${scheme}://nina:secret@${host}:${turnout.port}`,
      routes: [site.ip4, site.ip6, POOL],
      dns: site.ip4,
      flags: ["--dns", "virtual", "--udp-timeout", 60, ...flags],
    });

    const query = packet.encode({ id: 1, type: "query", questions: [{ name: "site.test", type: "A" }] });
    const answer = await (await openUdp(t, { on: client })).insist(query, { host: site.ip4, port: 53 });
    const [{ data: virtual }] = packet.decode(answer.payload).answers;

    for (const [real, asked, own] of [
      [site.ip4, site.ip4, client.ip4],
      [site.ip6, site.ip6, client.ip6],
      [site.ip4, virtual, client.ip4],
    ]) {
      const [tcp, udp] = await Promise.all(
        [startEcho, startUdpEcho].map((start) => start(t, { on: origin, host: real })),
      );
      await assertEchoes(await client.connect(t, { host: asked, port: tcp.port }), noise(100_000));
      const socket = await openUdp(t, { on: client, host: own });
      const reply = await socket.insist(noise(1200), { host: asked, port: udp.port });
      assert.deepEqual([reply.host, reply.port, reply.payload], [asked, udp.port, noise(1200)]);
    }

    turnout.signal("SIGTERM");
    const flows = await turnout.flows(3);
    assert.deepEqual(new Set(flows.map(({ user }) => user)), new Set(["nina"]));
    assert.ok(flows.some((flow) => JSON.stringify(flow).includes("site.test")));
  });
}
