// wg://, with plain wireguard-go as the peers.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { assertEchoes, createHost, createLab, eventually, needs, runTurnout, startTurnout } from "../support/index.js";
import { ip } from "../support/lab.js";
import { startGreeter, startNameServer } from "../support/links.js";
import { assertUdpEchoes, openUdp, startUdpEcho } from "../support/udp.js";
import { enginesOf, keyPair, needsWireGuard } from "../support/wireguard.js";
import { pairedFiles, startPhone, valuesIn } from "../support/wireguard-gateway.js";

const options = {
  ...needsWireGuard,
  ...needs("nft", "nftables"),
  ...needs("dig", "bind9-dnsutils"),
  ...needs("ping", "iputils-ping"),
};
// The kernel's engine is no process, and so can be neither killed nor frozen.
const LISTEN = ["--listen", "wg://:51820?config=wg-gateway.conf&engine=wireguard-go"];

async function running(t, { flags = () => [], prepare } = {}) {
  const lab = await createLab(t);
  const { gateway, origin, client, site } = lab;
  const files = await pairedFiles(t, gateway.ip4);
  await prepare?.(files, lab);
  const { port } = await startGreeter(t, origin, "site");
  const args = [
    ...LISTEN,
    "--allow-direct",
    "--max-wait",
    20,
    "--access-log",
    "-",
    "--dns-addr",
    site.ip4,
    ...flags(lab),
  ];
  const turnout = await startTurnout(t, args, { on: gateway, cwd: files.folder, port: null });
  const phone = await startPhone(t, client, files.path("wg-peer1.conf"));
  /** The site sees the gateway, which it would not if the client's packets were only forwarded. */
  async function open(from = client, family = "ip4") {
    const wire = await from.connect(t, { host: site[family], port });
    assert.equal(await wire.readUntil("\n"), `site ${gateway.wan[family]}\n`);
    return wire;
  }
  return { ...lab, files, turnout, phone, port, open };
}

async function assertTurnedAway(t, to, from) {
  const heard = await from.connect(t, to).then(
    async (wire) => String(await wire.readAll()),
    ({ code }) => (code === "ECONNRESET" ? "" : code),
  );
  assert.equal(heard, "");
}

/** One more host beside the gateway. */
async function addHost(t, gateway) {
  const host = await createHost(t);
  await ip(gateway, [
    `link add lan1 type veth peer name eth0 netns ${host.pid}`,
    "address add 10.1.0.1/24 dev lan1",
    "link set lan1 up",
  ]);
  await ip(host, ["address add 10.1.0.2/24 dev eth0", "link set eth0 up"]);
  return host;
}

// Each has a lab of its own. The first mostly waits, while the others take turns beside it.
describe("wg://", { concurrency: 2 }, () => {
  test("flows outlive an engine that freezes or dies, and a crash leaves nothing", options, async (t) => {
    const { gateway, turnout, open } = await running(t);
    const wire = await open();
    // Only to save time: unless the gateway has noted where the peer is, that takes 15 s to call again.
    await sleep(2200);
    for (const [index, signal] of ["SIGSTOP", "SIGKILL"].entries()) {
      process.kill(enginesOf(turnout)[0], signal);
      await turnout.waitForLog("started on wireguard-go", index + 2);
      await assertEchoes(wire);
      await assertEchoes(await open(undefined, "ip6"));
    }
    await turnout.waitForLog("wireguard-go has frozen");
    const [engine] = enginesOf(turnout);
    assert.match(await gateway.must(["ss", "-Hlun"]), /:51820/);
    await turnout.kill();
    await eventually(async () => (await gateway.must(["ss", "-Hlun"])) === "", "the port to be free");
    await eventually(() => {
      try {
        return /\) Z/.test(readFileSync(`/proc/${engine}/stat`, "utf8"));
      } catch {
        return true;
      }
    }, "the engine to end");
    assert.doesNotMatch(await gateway.must(["ip", "link"]), /turnout/);
    assert.equal(await gateway.must(["nft", "list ruleset"]), "");
  });

  test("a peer's traffic takes the ordinary path", options, async (t) => {
    const { gateway, origin, client, site, files, turnout, phone, port, open } = await running(t, {
      prepare({ read, write }) {
        const [own] = valuesIn(read("wg-peer1.conf"), "Address");
        write("rules", `src ip ${own} and dst port 7 reject\ndst domain ads.test reject\n`);
      },
      flags: () => ["--policy", "rules"],
    });
    const dig = (...args) => client.must(["dig", "+time=5", "+tries=4", ...args]);

    await t.test("TCP and UDP in both families, from its inner addresses", async (t) => {
      for (const family of ["ip4", "ip6"]) {
        const wire = await open(client, family);
        await assertEchoes(wire);
        wire.close();
        await eventually(() => turnout.stdout.includes(phone[family]), "its line in the access log");
        const echo = await startUdpEcho(t, { on: origin, host: site[family] });
        await assertUdpEchoes(await openUdp(t, { on: client, host: phone[family] }), echo, [1, 1200, 4000]);
      }
    });

    await t.test("rules see its address", async (t) => {
      await startGreeter(t, origin, "forbidden", 7);
      await assertTurnedAway(t, { host: site.ip4, port: 7 }, client);
      assert.match(await (await client.connect(t, { host: site.ip6, port: 7 })).readUntil("\n"), /^forbidden/);
    });

    await t.test("the DNS of its file answers, and so does ping", async (t) => {
      await startNameServer(t, origin, site.ip4, { "www.example.test": ["203.0.113.77"] });
      for (const how of ["+notcp", "+tcp"]) {
        assert.match(await dig(`@${phone.dns}`, how, "+short", "www.example.test"), /^203\.0\.113\.77$/m);
      }
      assert.match(await dig(`@${phone.dns}`, "ads.test"), /NXDOMAIN/);
      await startNameServer(t, gateway, "127.0.0.1", { "printer.lan": ["192.0.2.9"] });
      assert.match(await dig(`@${phone.dns}`, "+short", "printer.lan"), /^192\.0\.2\.9$/m);
      for (const address of valuesIn(files.read("wg-gateway.conf"), "Address")) {
        await client.must(["ping", "-c", "1", "-w", "30", address.split("/")[0]]);
      }
    });

    await t.test("the tunnel's own network leads nowhere, not even where the host has such an address", async (t) => {
      const neighbour = phone.ip4.replace(/\d+$/, "3");
      await ip(
        gateway,
        [phone.dns, neighbour].map((host) => `address add ${host} dev lo`),
      );
      await startGreeter(t, gateway, "host", port);
      for (const host of [phone.dns, neighbour]) await assertTurnedAway(t, { host, port }, client);
      await turnout.waitForLog(`refused to connect the WireGuard peer ${phone.ip4} to ${phone.dns}:${port}`);
    });

    await t.test("the doctor finds its port shut", async () => {
      await gateway.must([
        "nft",
        "add table inet f; add chain inet f in { type filter hook input priority 0; udp dport 51820 drop; }",
      ]);
      const { stdout } = await runTurnout(["doctor"], { on: gateway });
      assert.match(stdout, /listens on wg:\/\/\[::\]:51820/);
      assert.match(stdout, /warn.*UDP to port 51820 from wan0/is);
    });
  });

  test("a peer with an address of this host is still kept from its loopback", options, async (t) => {
    const { gateway, origin, site, client, turnout, phone } = await running(t, {
      prepare: ({ read }, { gateway }) =>
        ip(gateway, [`address add ${valuesIn(read("wg-peer1.conf"), "Address")[0]} dev wan0`]),
      flags: ({ site }) => ["--dns", "virtual", "--name-servers", site.ip4],
    });
    await startNameServer(t, origin, site.ip4, { "home.example.test": ["127.0.0.1"] });
    const { port } = await startGreeter(t, gateway, "host");
    const answer = await client.must(["dig", "+time=5", "+tries=4", "+short", `@${phone.dns}`, "home.example.test"]);
    await assertTurnedAway(t, { host: answer.trim().split("\n").at(-1), port }, client);
    await turnout.waitForLog(`refused to connect ${phone.ip4} to this host's 127.0.0.1`);
  });

  test("a peer's file that is used on the gateway itself makes no loop", options, async (t) => {
    const { gateway, site } = await createLab(t);
    const { folder, path } = await pairedFiles(t, gateway.ip4);
    const turnout = await startTurnout(t, [...LISTEN, "--allow-direct", "--max-wait", 20], {
      on: gateway,
      cwd: folder,
    });
    await startPhone(t, gateway, path("wg-peer1.conf"));
    await assertTurnedAway(t, { host: site.ip4, port: 9 }, gateway);
    await turnout.waitForLog(/stopped a loop.*its own wg:\/\/ listener/);
  });

  test("under --setup, reloads add peers, remove them with their flows, and disturb no other", options, async (t) => {
    const { gateway, origin, site, files, turnout, phone, open } = await running(t, {
      flags: () => ["--setup", "--udp-timeout", 600],
    });
    const first = await open();
    const withOne = files.read("wg-gateway.conf");
    const [engine] = enginesOf(turnout);
    const show = (what) => gateway.must(["nsenter", `--mount=/proc/${engine}/ns/mnt`, "wg", "show", "all", what]);
    const peers = async () => (await show("peers")).split("\n").length - 1;
    assert.match(await show("fwmark"), /\t0x10000000$/m);
    const waitForEnd = (source) =>
      eventually(() => turnout.stdout.includes(source), `the end of a flow from ${source}`);
    async function reload(word, count) {
      turnout.signal("SIGHUP");
      await turnout.waitForLog(word, count);
    }

    await files.pair("--add", "--endpoint", "10.1.0.1");
    await reload("its peers are now 2");
    const second = await startPhone(t, await addHost(t, gateway), files.path("wg-peer2.conf"));
    await assertEchoes(await open(second.on));
    const echo = await startUdpEcho(t, { on: origin, host: site.ip6 });
    await assertUdpEchoes(await openUdp(t, { on: second.on, host: second.ip6 }), echo, [1]);
    await assertEchoes(first);

    files.write("wg-gateway.conf", withOne.slice(0, -80));
    await reload(/reload failed.*wg-gateway.conf:\d+: PresharedKey: expected/);
    assert.equal(await peers(), 2);

    files.write("wg-gateway.conf", withOne);
    await reload("its peers are now 1");
    assert.equal(await peers(), 1);
    for (const source of [second.ip4, second.ip6]) await waitForEnd(source);
    await assertEchoes(first);

    // wg-pair hands a freed address to the next peer, which must not inherit flows.
    files.write("wg-gateway.conf", withOne.replace(/^PublicKey = .*/m, `PublicKey = ${keyPair().public}`));
    await reload("its peers are now 1", 2);
    await waitForEnd(phone.ip4);

    files.write("wg-gateway.conf", withOne.replace(/\[Peer\].*/s, ""));
    await reload("its peers are now 0");
    assert.equal(await peers(), 0);
    assert.deepEqual(enginesOf(turnout), [engine]);
    first.reset();
    await turnout.kill();
  });
});
