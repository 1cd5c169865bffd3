// The doctor's reading of rules, beside what the kernel does with a real connection.
import assert from "node:assert/strict";
import { test } from "node:test";
import { replacing } from "../../dist/cli/doctor/commands.js";
import { Ip } from "../../dist/net/ip.js";
import { parseIptables } from "../../dist/system/firewall/iptables.js";
import { rulesOf } from "../../dist/system/firewall/model.js";
import { parseNft } from "../../dist/system/firewall/nft.js";
import { throughHook } from "../../dist/system/firewall/walk.js";
import { needsDoctor } from "../support/doctor.js";
import { createLab, startEcho } from "../support/index.js";

const NFT = [
  ...["tcp dport 7000", "tcp dport != 7000", "udp dport != 1", "th dport 6000-7001", "tcp dport > 7000"],
  ...["ip saddr @lan", "ip saddr != @lan", "ip6 saddr != ::1", "ip saddr 192.0.2.3-192.0.2.9", "ip protocol 6"],
  ...['iifname "lan*"', 'iifname { "wan0", "lo" }', "iif lan0", "meta nfproto ipv6", "icmp type echo-request"],
  ...["ct state new", "ct state established,related", "ct state != { new }", "ct status dnat", "ct direction reply"],
  ...["tcp flags syn", "tcp flags & (syn | ack) != syn", "tcp flags & (fin | syn | rst | ack) == syn"],
  ...["ip saddr . tcp dport { 192.0.2.2 . 7000 }", "ip saddr . tcp dport { 192.0.2.0/24 . 1 }"],
  ...["fib daddr type local", "fib saddr . iif oif missing", "limit rate 100/second", "limit rate over 100/second"],
  ...["meta mark set 6 meta mark & 2 == 2", "meta mark set 6 ct mark set meta mark ct mark 5", "socket transparent 1"],
].map((match) => `${match} jump refuse`);
const NFT_VERDICTS = [
  "goto empty; jump refuse",
  "jump empty; jump refuse",
  "return; jump refuse",
  "tcp dport vmap { 7000 : jump refuse }",
  "ct state vmap { invalid : drop, new : accept }; jump refuse",
];

const IPTABLES = [
  ...["-p tcp --dport 7000", "-p tcp ! --dport 7000", "! -p udp", "-p tcp -m multiport --dports 1,6000:7000"],
  ...["-s 192.0.2.0/24", "! -s 192.0.2.0/24", "-m iprange --src-range 192.0.2.3-192.0.2.9", "-i lan+", "! -i lan0"],
  ...["-m conntrack --ctstate NEW", "-m state --state ESTABLISHED,RELATED", "-m conntrack --ctstate DNAT"],
  ...["-p tcp --syn", "-p tcp ! --syn", "-p tcp --tcp-flags ALL NONE", "-p icmp --icmp-type 8", "-f"],
  ...[
    "-m addrtype --dst-type LOCAL",
    "-m addrtype ! --dst-type LOCAL",
    "-m limit --limit 100/s",
    "-m socket --transparent",
  ],
  ...["-m comment --comment '-j ACCEPT'", "-m pkttype --pkt-type broadcast", "-p tcp --dport 22 -m recent --set"],
].map((match) => `${match} -j refuse`);
const IPTABLES_VERDICTS = [
  "-g empty; -j refuse",
  "-j empty; -j refuse",
  "-j MARK --set-mark 6; -m mark --mark 2/2 -j refuse",
  "-j MARK --set-mark 6; -j CONNMARK --save-mark --nfmask 4 --ctmask 4; -m connmark --mark 4 -j refuse",
];

const TOOLS = {
  nft: {
    cases: [...NFT, ...NFT_VERDICTS],
    async load(sh, rules) {
      const table = `flush ruleset; table inet t {
        set lan { type ipv4_addr; flags interval; elements = { 192.0.2.0/25 }; }
        chain empty {}
        chain refuse { meta l4proto tcp reject with tcp reset; }
        chain in { type filter hook input priority 0; ${rules}; }
      }`;
      const [json, listing] = (
        await sh("nft -f - && nft -j list ruleset && echo === && nft -a list ruleset", table)
      ).split("===");
      return parseNft(json, listing);
    },
  },
  iptables: {
    cases: [...IPTABLES, ...IPTABLES_VERDICTS],
    async load(sh, rules) {
      const script = `iptables-restore; ${rules.replace(/^|; /g, "\niptables -A INPUT ")}\niptables-save`;
      const table = "*filter\n:empty -\n:refuse -\n-A refuse -p tcp -j REJECT --reject-with tcp-reset\nCOMMIT\n";
      return parseIptables(await sh(script, table), "iptables", "ip");
    },
  },
};

for (const [tool, { cases, load }] of Object.entries(TOOLS)) {
  test(`${tool}: a connection is refused exactly where the doctor says so`, needsDoctor, async (t) => {
    const { gateway, client } = await createLab(t);
    await startEcho(t, { on: gateway, port: 7000 });
    const sh = (script, input) => gateway.must(["sh", "-ec", script], { input });
    const [source, destination] = [Ip.parse(client.ip4), Ip.parse(gateway.ip4)];
    const packet = {
      ...{ network: "tcp", source, sourcePort: 50_000, destination, port: 7000, inDevice: "lan0", outDevice: "" },
      ...{ state: "new", mark: 0, connectionMark: 0, drops: [], isOwnAddress: (ip) => ip.equals(destination) },
    };
    const seen = new Set();
    for (const rules of cases) {
      const fates = throughHook(await load(sh, rules), "input", packet, true);
      const isRefused = await client.connect(t, { host: gateway.ip4, port: 7000 }).then(
        () => false,
        ({ code }) => code === "ECONNREFUSED",
      );
      assert.deepEqual(
        fates.map(({ drops, isLost }) => !isLost && drops.length > 0),
        [isRefused],
        rules,
      );
      seen.add(isRefused);
    }
    assert.equal(seen.size, 2);
  });
}

test("a rule's comment stays text in the command that replaces it", needsDoctor, async (t) => {
  const { gateway } = await createLab(t);
  const comment = `it's "$(echo a)" \\ \`b\`; -j`;
  await gateway.must(["iptables", "-A", "INPUT", "-m", "comment", "--comment", comment, "-j", "ACCEPT"]);
  const [rule] = rulesOf(parseIptables(await gateway.must(["iptables-save"]), "iptables", "ip"));
  await gateway.must(["sh", "-c", replacing(rule, rule.text.replace(/ACCEPT$/, "DROP"))]);
  assert.ok((await gateway.must(["iptables", "-S"])).includes(rule.text.replace(/ACCEPT$/, "DROP")));
});
