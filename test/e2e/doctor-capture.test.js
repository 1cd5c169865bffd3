// The doctor on TPROXY and TUN, with rules and routes by hand.
import assert from "node:assert/strict";
import { test } from "node:test";
import { CLOSED_TO_THE_LAN, createDoctorLab, deployed, needsDoctor, TPROXY } from "../support/doctor.js";
import { tproxyFirewalls } from "../support/index.js";

for (const [tool, { load }] of Object.entries(tproxyFirewalls)) {
  test(`TPROXY by ${tool}: the example is sound, and its routes and a firewall are mended`, needsDoctor, async (t) => {
    const lab = await createDoctorLab(t);
    await Promise.all([lab.start(TPROXY), load(lab.gateway)]);
    await lab.sh("sysctl net.ipv4.conf.all.rp_filter=1 net.ipv4.conf.all.src_valid_mark=1 net.ipv4.ip_forward=0");
    assert.deepEqual((await lab.finds([])).of("around"), []);

    await lab.sh("ip -4 rule delete table 2081; ip -6 route flush table 2081; ip -6 rule delete table 2081");
    await lab.mends(["failure routing"], /no ip rule and local route/);
    await lab.assertPasses();

    await lab.sh("ip -4 rule delete table 2081; ip -4 rule add fwmark 1 table 2081");
    await lab.mends(["failure routing"], /src_valid_mark/);
    await lab.assertPasses();

    await lab.nft(CLOSED_TO_THE_LAN);
    await lab.mends(["failure firewall"], /policy of chain input/);
    await lab.assertPasses();
    await lab.assertUdpPasses();
  });
}

test("a TPROXY listener with no rules", needsDoctor, async (t) => {
  const lab = await createDoctorLab(t);
  await lab.start(TPROXY);
  await lab.mends(["failure capture"], /no TPROXY rule/);
  await lab.assertPasses();
  await lab.assertUdpPasses();
});

test("TPROXY to another port, with no mark, and for TCP alone", needsDoctor, async (t) => {
  const lab = await createDoctorLab(t);
  await lab.start(TPROXY);
  await lab.nft(`table inet mine {
    chain in {
      type filter hook prerouting priority -150
      iifname lan0 meta l4proto tcp tproxy to :2099 accept comment "it's \`mine\`; (false)"
    }
  }`);
  await lab.sh((await lab.finds(["failure port"])).raised[0].commands.join("\n"));
  const { raised } = await lab.mends(["failure routing", "warning around"], /sets no mark/);
  assert.deepEqual(raised[1].about, [
    "IPv4 UDP from lan0",
    "IPv4 DNS from lan0",
    "IPv6 UDP from lan0",
    "IPv6 DNS from lan0",
  ]);
  assert.match(await lab.sh("nft list table inet mine"), /comment "it's `mine`; \(false\)"/);
  await lab.assertPasses();
  await lab.assertUdpPasses();
});

test("a TUN interface with routes by hand", needsDoctor, async (t) => {
  const lab = await createDoctorLab(t);
  await lab.start(["--tun", "tun0"]);
  await lab.mends(["failure capture"], /no route leads into tun0/);
  await lab.assertPasses();

  await lab.sh(`ip route add ${lab.origin.ip4} dev tun0`);
  await lab.mends(["failure loop", "failure upstream"], /come back to it/);

  await lab.sh(`for half in 0.0.0.0/1 128.0.0.0/1; do ip route del $half; done
    ip route add default dev tun0 table 7; ip rule add fwmark 7 table 7; iptables -t mangle -A PREROUTING -i lan0 -j MARK --set-mark 7
    ip route del ::/1; ip route del 8000::/1; ip -6 route del default; sysctl net.ipv4.conf.all.rp_filter=1`);
  await lab.mends(["failure routing"], /rp_filter drops the answers/);
  await lab.assertPasses(lab.client, ["ip4"]);
});

test("a redirect to a TPROXY listener", needsDoctor, async (t) => {
  const lab = await createDoctorLab(t);
  await Promise.all([
    lab.start([...TPROXY, ...["--port", 2080, "--mark", 255]]),
    lab.nft(deployed("turnout.nft").replaceAll("2080", "2081")),
  ]);
  const { raised } = await lab.finds(["failure port"]);
  assert.match(raised[0].message, /tproxy:\/\/\[::\]:2081 cannot take that/);
  await lab.sh(raised[0].commands.join("\n"));
  await lab.assertPasses();
});

test("this host's own traffic, marked for TPROXY with no rule to deliver it", needsDoctor, async (t) => {
  const lab = await createDoctorLab(t);
  await Promise.all([lab.start([...TPROXY, "--mark", 255]), tproxyFirewalls.nft.load(lab.gateway)]);
  await lab.nft(`table inet turnout_tproxy {
    chain output {
      type route hook output priority -150
      meta mark != 255 meta l4proto { tcp, udp } fib daddr type unicast ct direction original meta mark set 1
    }
    chain looped {
      type filter hook prerouting priority -150
      iifname lo meta mark 1 goto capture
    }
  }`);
  await lab.mends(["failure routing"], /marked for the gateway/);
  await lab.assertPasses(lab.gateway);
});
