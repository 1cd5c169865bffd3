// What --setup leaves alone, and what it takes although it looks local.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { describe, test } from "node:test";
import { SITE_NAME } from "../support/capture.js";
import {
  assertEchoes,
  assertUdpEchoes,
  defineName,
  eventually,
  formatAddress,
  freePort,
  makeCertificate,
  needs,
  noise,
  openUdp,
  startEcho,
  startOrigin,
  startTurnout,
  startUdpEcho,
  tempFile,
} from "../support/index.js";
import { startGreeter, startNameServer } from "../support/links.js";
import { BOTH, createSetupLab, FAMILIES, needsSetup, seenAs } from "../support/setup.js";
import { INNER, needsWireGuard, startWireGuard } from "../support/wireguard.js";

const QUIET = ["--probe", 0, "--max-wait", 20];
const dig = async (host, server, ...more) =>
  (await host.must(["dig", "-r", "+short", "+time=20", `@${server}`, SITE_NAME, ...more])).trim();

async function passes(from, to) {
  from.write("x");
  assert.equal(String(await to.read(1)), "x");
}

describe("--setup", { ...needsSetup, concurrency: 3 }, () => {
  for (const intake of [[], ["--tun", "tun7"]]) {
    test(`${intake[0] ?? "TPROXY"}: logins from a public address survive, whoever speaks first`, async (t) => {
      const { gateway, client, origin, site, start } = await createSetupLab(t);
      async function logIn(server, host, family) {
        const outer = await origin.connect(t, { host, port: server.port, localAddress: site[family] });
        return [outer, await server.accept()];
      }
      const targets = [];
      for (const [on, at, port] of [
        [gateway, gateway.wan, 22],
        [gateway, gateway.wan, 62222],
        [client, client, 22],
      ]) {
        const server = await startOrigin(t, { on, host: "::", port });
        for (const family of FAMILIES) targets.push([server, at[family], family]);
      }
      const sessions = [];
      for (const target of targets) sessions.push(await logIn(...target), (await logIn(...target)).reverse());
      await start([...BOTH, ...intake]);
      for (const target of targets) sessions.push(await logIn(...target));
      for (const [one, other] of sessions) {
        await passes(one, other);
        await passes(other, one);
      }
    });
  }

  test("an outgoing connection from before is reset and leaks nothing, whoever speaks first", async (t) => {
    const { gateway, client, origin, site, outside, start } = await createSetupLab(t);
    const server = await startOrigin(t, { on: origin, host: "::" });
    const pairs = [];
    for (const from of [gateway, gateway, client, client]) {
      for (const family of FAMILIES) {
        pairs.push([await from.connect(t, { host: site[family], port: server.port }), await server.accept()]);
      }
    }
    await start(BOTH);
    const leaked = await outside.leaks();
    for (const [index, [near, far]] of pairs.entries()) {
      (index % 4 < 2 ? near : far).write("x");
      await near.readAll();
    }
    assert.equal(await outside.leaks(), leaked);
  });

  test(
    "flows that the kernel forgets stay captured when the destination speaks first",
    needs("conntrack"),
    async (t) => {
      const { gateway, client, origin, site, outside, start } = await createSetupLab(t);
      await start(BOTH);
      for (const from of [gateway, client]) {
        for (const family of FAMILIES) {
          const far = await openUdp(t, { on: origin, host: site[family] });
          const near = await openUdp(t, { on: from, host: from[family] });
          near.send("hello", { host: site[family], port: far.port });
          const relay = await far.next();
          await gateway.must(["conntrack", "--flush"]);
          far.send("late", relay);
          near.send("answer", await near.next());
          assert.equal((await far.next()).port, relay.port);
        }
      }
      assert.equal(await outside.leaks(), 0);
    },
  );

  test("ports that are forwarded to the LAN, and this host's UDP services, answer", async (t) => {
    const { gateway, client, origin, site, start } = await createSetupLab(t);
    const port = freePort();
    const match = "iifname wan0 meta l4proto { tcp, udp } th dport 443";
    const rules = `${match} dnat ip to ${client.ip4}:${port}; ${match} dnat ip6 to [${client.ip6}]:${port};`;
    await gateway.must(["nft", `table inet n { chain c { type nat hook prerouting priority -100; ${rules} }; }`]);
    await startEcho(t, { on: client, host: "::", port });
    await start(BOTH);
    for (const family of FAMILIES) {
      const [host, visitor] = [gateway.wan[family], await openUdp(t, { on: origin, host: site[family] })];
      await startUdpEcho(t, { on: client, host: client[family], port });
      await assertEchoes(await origin.connect(t, { host, port: 443, localAddress: site[family] }), noise(100_000));
      await assertUdpEchoes(visitor, { host, port: 443 });
      await assertUdpEchoes(visitor, await startUdpEcho(t, { on: gateway, host }));
    }
  });

  for (const intake of [[], ["--tun", "tun7"]]) {
    test(`${intake[0] ?? "TPROXY"}: DNS is captured on loopback, this host and the LAN`, async (t) => {
      const { gateway, client, origin, site, outside, onHost, onLan, start } = await createSetupLab(t);
      const zone = { [SITE_NAME]: ["192.0.2.99"] };
      const own = ["127.0.0.53", "::1", gateway.ip4, gateway.ip6];
      const resolvers = await Promise.all([
        ...own.map((host) => startNameServer(t, gateway, host, zone)),
        ...FAMILIES.map((family) => startNameServer(t, client, client[family], zone)),
      ]);
      await start([...BOTH, ...intake, "--dns", "virtual", "--bypass", "192.0.2.0/24"]);
      const questions = [
        ...[...own, client.ip4, client.ip6].map((server) => [gateway, server]),
        ...FAMILIES.map((family) => [client, gateway[family]]),
      ];
      for (const transport of ["+notcp", "+tcp"]) {
        const answers = await Promise.all(questions.map((question) => dig(...question, transport)));
        for (const answer of answers) assert.match(answer, /^198\.1[89]\./);
      }
      assert.deepEqual(
        resolvers.flatMap((resolver) => resolver.lines("asked")),
        [],
      );
      const script = `mount --bind ${tempFile(t, "resolv.conf", `nameserver ${gateway.ip4}\n`)} /etc/resolv.conf && exec "$@"`;
      const asksGateway = (command, options) => onLan(["unshare", "-m", "sh", "-c", script, "sh", ...command], options);
      await Promise.all([onHost, asksGateway].map((run) => outside.assertCarried(run, { virtual: true })));
      assert.equal(await dig(origin, gateway.ip4, "-b", site.ip4), "192.0.2.99");
    });
  }

  test("ping is refused unless its destination is exempt", async (t) => {
    const { gateway, client, origin, site, start } = await createSetupLab(t);
    const count = "ip daddr 203.0.113.10 counter\nip6 daddr 2001:db8:3::10 counter";
    await origin.must(["nft", "-f", "-"], {
      input: `table inet n {\nchain c {\ntype filter hook input priority 0\n${count}\n}\n}`,
    });
    await start(BOTH);
    for (const from of [gateway, client]) {
      for (const family of FAMILIES) {
        const ping = (host) => from.run(["ping", "-n", "-c", "1", "-i", "0.5", "-w", "20", host]);
        assert.equal((await ping(origin[family])).status, 0);
        assert.match((await ping(site[family])).stdout, /Packet filtered|Administratively prohibited/);
      }
    }
    assert.doesNotMatch(await origin.must(["nft", "list ruleset"]), /packets [^0]/);
  });

  test("an upstream's port is exempt, by address and by name as that changes, but no other", async (t) => {
    const { gateway, client, origin, site, outside, start } = await createSetupLab(t);
    const [byAddress, byName, other] = await Promise.all([1, 2, 3].map(() => startGreeter(t, origin, "hello")));
    const name = `moving${byName.port}.example.net`;
    defineName(name, client.ip4);
    const list = (host) => `[a]\nprotocol = socks5\naddress = ${host}:${byName.port}\n`;
    const path = tempFile(t, "list.ini", list(name));
    const flags = [
      "--list",
      path,
      "-s",
      formatAddress(site.ip6, byAddress.port),
      "--strategy",
      "ordered",
      "--probe",
      1,
    ];
    const turnout = await start([...BOTH, ...flags], { upstream: outside.flags });
    const isExempt = (host) => async () =>
      (await gateway.must(["nft", "list ruleset"])).includes(`${host} . ${byName.port}`);
    assert.equal(await seenAs(t, client, byAddress, site.ip6), client.ip6);
    assert.equal(await seenAs(t, client, other, site.ip6), site.ip6);
    await eventually(isExempt(client.ip4));
    assert.equal(await seenAs(t, client, byName, site.ip4), site.ip4);

    // Probes find the first address closed, so the name is asked for again.
    defineName(name, site.ip4);
    await eventually(isExempt(site.ip4), undefined, 90_000);
    assert.equal(await seenAs(t, client, byName, site.ip4), client.ip4);
    writeFileSync(path, "");
    turnout.signal("SIGHUP");
    await turnout.waitForLog("reloaded");
    assert.equal(await seenAs(t, client, byName, site.ip4), site.ip4);
  });

  test("--bypass and --bypass-user go direct, to the last byte", async (t) => {
    const { gateway, client, origin, site, start } = await createSetupLab(t);
    const greeter = await startGreeter(t, origin, "hello");
    await startNameServer(t, client, client.ip4, { [SITE_NAME]: ["192.0.2.99"] });
    const turnout = await start([...BOTH, "--bypass", `2001:db8:3::/48,${client.ip4}`]);
    assert.equal(await seenAs(t, client, greeter, site.ip6), client.ip6);
    assert.equal(await seenAs(t, gateway, greeter, site.ip6), gateway.wan.ip6);
    assert.equal(await seenAs(t, gateway, greeter, site.ip4), site.ip4);
    assert.equal(await dig(gateway, client.ip4), "192.0.2.99");
    await turnout.kill();

    await start([...BOTH, "--bypass-user", "root"]);
    assert.equal(await seenAs(t, gateway, greeter, site.ip4), gateway.wan.ip4);
    assert.equal(await seenAs(t, client, greeter, site.ip4), site.ip4);
    // The sender is gone before the receiver reads, so what is left belongs to no user.
    const server = origin.start(t, ["socat", "-d", "-d", "-u", "TCP-LISTEN:7000,rcvbuf=2048", "SYSTEM:wc -c"]);
    await server.waitForLog("listening on");
    await server.freeze();
    await gateway.must(["socat", "-u", "-t", "0", "-", `TCP:${site.ip4}:7000,sndbuf=200000`], { input: noise(50_000) });
    server.thaw();
    await server.exited;
    assert.equal(server.stdout.trim(), "50000");
  });

  test("the gateway's own packets pass, whatever their mark", needsWireGuard, async (t) => {
    const { gateway, origin, site, start } = await createSetupLab(t);
    const greeter = await startGreeter(t, origin, "hello");
    const [wg, echo] = await Promise.all([
      startWireGuard(t, { on: origin, host: site.ip4 }),
      startUdpEcho(t, { on: origin, host: site.ip6 }),
    ]);
    const { cert, key } = await makeCertificate(t, SITE_NAME);
    const port = freePort();
    const listener = `h3://u:p@${site.ip4}:${port}?cert=${cert}&key=${key}`;
    const allowed = ["--allow-dest", "::/0"];
    await startTurnout(t, ["--listen", listener, "-u", "direct://", ...allowed, ...QUIET], { on: origin });
    for (const [url, expected, mark = []] of [
      ["direct://", gateway.wan.ip6],
      ["direct://", gateway.wan.ip6, ["--mark", 9]],
      ["direct://?mark=5&interface=wan0", gateway.wan.ip6],
      [`h3://u:p@${site.ip4}:${port}?tls-ca=${cert}&tls-name=${SITE_NAME}`, site.ip6],
      [`wireguard://${tempFile(t, "a.conf", wg.file({ FwMark: 51820 }))}`, INNER.client.ip6],
    ]) {
      const turnout = await start(mark, { upstream: ["-u", url, ...QUIET] });
      // Without the exemption of the upstream's address, only the mark is left.
      const [, handle] =
        /daddr \. th dport .* handle (\d+)/.exec(await gateway.must(["nft", "-a", "list ruleset"])) ?? [];
      if (handle) await gateway.must(["nft", `delete rule inet turnout_setup sort handle ${handle}`]);
      assert.equal(await seenAs(t, gateway, greeter, site.ip6), expected, url);
      if (url.startsWith("direct")) await assertUdpEchoes(await openUdp(t, { on: gateway, host: gateway.ip6 }), echo);
      await turnout.kill();
    }
  });
});
