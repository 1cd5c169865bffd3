// Captured queries in each mode, between dig on the LAN and dnsmasq outside.
import assert from "node:assert/strict";
import { test } from "node:test";
import { FAR_ZONE, needsDnsLab, startDnsLab } from "../support/dns-lab.js";
import {
  assertEchoes,
  assertUdpEchoes,
  createLab,
  dig,
  EXEMPT_MARK,
  eventually,
  firewalls,
  formatAddress,
  openUdp,
  REDIRECT_PORT,
  startDnsmasq,
  startEcho,
  startTurnout,
  startUdpEcho,
  tempFile,
  untilHungUp,
} from "../support/index.js";

const TRANSPORTS = ["+notcp", "+tcp"];
const RULES = `
dst domain ads.example.net reject
dst domain tv.lan reject
dst domain mail.example.net reject
dst domain mail.example.net and dst port 993 direct
`;

for (const mode of ["direct", "over-tcp", "virtual"]) {
  test(`--dns ${mode}: local names stay local, and nothing goes around the upstream`, needsDnsLab, async (t) => {
    const lab = await startDnsLab(t, ["--dns", mode, "--policy", tempFile(t, "rules", RULES)]);
    const { client, gateway, site, far, upstream, leaks } = lab;
    const lines = ["local=/lan/", "host-record=nas.lan,nas,192.0.2.9", "host-record=tv.lan,192.0.2.8"];
    const near = await startDnsmasq(t, { on: gateway, hosts: [gateway.ip4, gateway.ip6], lines });
    const ask = async (...args) => (await dig(client, ...args)).data;
    const status = async (...args) => (await dig(client, ...args)).status;

    for (const family of ["ip4", "ip6"]) {
      for (const transport of TRANSPORTS) {
        // dig takes an answer only from where it sent the query.
        for (const server of [site[family], gateway[family]]) {
          assert.deepEqual(await ask(server, transport, "example.net", "MX"), ["10 mx.example.net."]);
          const [address] = await ask(server, transport, "www.example.net");
          assert.match(address, mode === "virtual" ? /^198\.1[89]\./ : /^203\.0\.113\.10$/);
          assert.equal(await status(server, transport, "x.ads.example.net"), "NXDOMAIN");
        }
        assert.deepEqual(await ask(gateway[family], transport, "nas.lan"), ["192.0.2.9"]);
        assert.equal(await status(site[family], transport, "secret.internal"), "NXDOMAIN");
      }
    }
    assert.deepEqual(await ask(gateway.ip4, "nas"), ["192.0.2.9"]);
    assert.deepEqual(await ask(gateway.ip4, "-x", "192.0.2.9"), ["nas.lan."]);
    assert.equal(await status(gateway.ip4, "tv.lan"), "NXDOMAIN");
    assert.equal(await status(site.ip4, "-x", "10.1.2.3"), "NXDOMAIN");
    assert.equal(await status(site.ip4, "mail.example.net"), "NOERROR", "one port is allowed");
    await ask(site.ip4, "net", "DS");

    await eventually(() => far.asked("net").length > 0);
    assert.deepEqual(far.lines(/query.*(nas|\.lan|internal|arpa|ads\.)/), []);
    assert.deepEqual(near.lines(/query.*example/), []);

    await upstream.kill();
    for (const transport of TRANSPORTS) {
      const args = ["dig", "-r", `@${site.ip4}`, "+time=2", "+tries=1", transport, "example.net", "MX"];
      assert.doesNotMatch((await client.run(args)).stdout, /NOERROR/);
      assert.deepEqual(await ask(gateway.ip4, transport, "nas.lan"), ["192.0.2.9"]);
    }
    assert.equal(await leaks(), 0);
  });
}

test("under --dns direct, port 53 carries what is not DNS too", needsDnsLab, async (t) => {
  const { client, origin } = await startDnsLab(t, []);
  const where = { on: origin, host: "203.0.113.11", port: 53 };
  await origin.must(["ip", "address", "add", where.host, "dev", "lo"]);
  await assertUdpEchoes(await openUdp(t, { on: client }), await startUdpEcho(t, where));
  await assertEchoes(await client.connect(t, await startEcho(t, where)), "SSH-2.0-OpenSSH_9.2\r\n");
});

test("over-tcp shares a connection, and cuts answers to the client's size", needsDnsLab, async (t) => {
  const { client, site, upstream, turnout } = await startDnsLab(t, ["--dns", "over-tcp", "--access-log", "-"], "http");
  const long = ["long.example.net", "TXT", "+ignore"];
  for (const size of ["+noedns", "+bufsize=600"]) {
    const { flags, data, text } = await dig(client, site.ip4, ...long, size);
    assert.deepEqual([flags.includes("tc"), data, text.includes("EDNS: version")], [true, [], size !== "+noedns"]);
  }
  const whole = await dig(client, site.ip4, ...long, "+bufsize=1232");
  assert.deepEqual([whole.flags.includes("tc"), whole.data], [false, [FAR_ZONE.longText]]);
  assert.deepEqual((await dig(client, site.ip4, "long.example.net", "TXT", "+noedns")).data, whole.data);

  turnout.signal("SIGTERM");
  assert.equal(await turnout.exited, 0);
  const flows = turnout.lines('"dst_port":53').map((line) => JSON.parse(line));
  assert.ok(flows.length < 5, "each query had a connection of its own");
  for (const { network, src_ip, dst_ip, upstream: tag } of flows) {
    assert.deepEqual([network, src_ip, dst_ip, tag], ["tcp", client.ip4, site.ip4, String(upstream.port)]);
  }
  assert.ok(flows.some(({ rx_bytes }) => rx_bytes > 1500));
});

test("with no upstream for UDP, --dns direct warns and fails at once", needsDnsLab, async (t) => {
  const { client, site, turnout, leaks } = await startDnsLab(t, [], "http");
  await turnout.waitForLog(/no upstream carries UDP.*--dns over-tcp/);
  assert.equal((await dig(client, site.ip4, "www.example.net")).status, "SERVFAIL");
  assert.equal(await leaks(), 0);
});

test("flows to virtual addresses reach the name, by TCP and UDP in both families", needsDnsLab, async (t) => {
  const { client, origin, site, turnout, upstream, leaks } = await startDnsLab(t, [
    ...["--dns", "virtual", "--access-log", "-"],
  ]);
  const tcp = await startEcho(t, { on: origin, host: "::" });
  const udp = await startUdpEcho(t, { on: origin, host: site.ip4 });
  for (const [family, type] of Object.entries({ ip4: "A", ip6: "AAAA" })) {
    const [host] = (await dig(client, site[family], "www.example.net", type)).data;
    await assertUdpEchoes(await openUdp(t, { on: client, host: client[family] }), { host, port: udp.port });
    const wire = await client.connect(t, { host, port: tcp.port });
    await assertEchoes(wire);
    wire.close();
    const line = JSON.parse(await turnout.waitForLog(new RegExp(`"network":"tcp".*"dst_ip":"${host}"`)));
    assert.equal(line.domain, "www.example.net");
  }
  await upstream.waitForLog('"domain":"www.example.net"', 2);

  for (const host of ["198.18.0.0", "fd74:7572:6e00::1:0:0"]) {
    assert.equal((await untilHungUp(t, client, { host, port: tcp.port }, "hello")).ending, "reset");
    const socket = await openUdp(t, { on: client, host: host.includes(":") ? client.ip6 : client.ip4 });
    await socket.connect({ host, port: udp.port });
    await eventually(() => socket.errors.includes("ECONNREFUSED") || void socket.send("anyone?"));
  }
  await turnout.waitForLog("stands for no name");
  assert.deepEqual(upstream.lines(/198\.18|fd74/), []);
  assert.equal(await leaks(), 0);
});

test("a redirect alone leaves port 53 unread, until --dns asks for more", needsDnsLab, async (t) => {
  const { client, gateway, origin, site } = await createLab(t);
  const usual = ["--probe", 0, "--max-wait", 20];
  const [upstream] = await Promise.all([
    startTurnout(t, [...usual, "-u", "direct://", "--allow", "198.51.100.0/24"], { on: origin }),
    startDnsmasq(t, { on: origin, hosts: [site.ip4], lines: ["host-record=git.corp.internal,10.0.0.9"] }),
    firewalls.nft.load(gateway),
  ]);
  for (const [flags, expected] of [
    [[], "NOERROR"],
    [["--dns", "over-tcp"], "NXDOMAIN"],
  ]) {
    const all = [...usual, "--mark", EXEMPT_MARK, "--socks5", formatAddress(origin.ip4, upstream.port), ...flags];
    const turnout = await startTurnout(t, all, { on: gateway, port: REDIRECT_PORT });
    assert.equal((await dig(client, site.ip4, "+tcp", "git.corp.internal")).status, expected);
    await turnout.kill();
  }
});
