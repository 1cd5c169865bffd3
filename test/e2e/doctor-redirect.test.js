// Each fault is made with real rules, named by the doctor, and mended with the very commands that it prints.
import assert from "node:assert/strict";
import { test } from "node:test";
import { createDoctorLab, deployed, needsDoctor, REDIRECT } from "../support/doctor.js";
import { AS_NOBODY, needsOpenClone } from "../support/index.js";
import { stateOf, stop } from "../support/setup.js";

/** Each loads the example in deploy/, after `edit`. */
const TOOLS = {
  nft: (lab, edit) => lab.nft(edit(deployed("turnout.nft"))),
  ...Object.fromEntries(
    ["nft", "legacy"].map((kind) => [
      `iptables-${kind}`,
      async (lab, edit) => {
        for (const tool of ["iptables", "ip6tables"])
          await lab.sh(`${tool}-${kind}-restore`, edit(deployed(`turnout.${tool}`)));
      },
    ]),
  ),
};

const dropInput = (tool) =>
  tool === "nft"
    ? `nft 'add table inet filter; add chain inet filter input { type filter hook input priority 0; policy drop; }'
       nft add rule inet filter input meta l4proto ipv6-icmp accept`
    : `${tool} -P INPUT DROP; ${tool.replace("ip", "ip6")} -P INPUT DROP; ${tool.replace("ip", "ip6")} -A INPUT -p ipv6-icmp -j ACCEPT`;

for (const [tool, load] of Object.entries(TOOLS)) {
  test(`${tool}: the example is sound, and then a wrong port and a closed input are mended`, needsDoctor, async (t) => {
    const lab = await createDoctorLab(t);
    await Promise.all([lab.start(REDIRECT), load(lab, (text) => text)]);
    const healthy = await lab.finds([]);
    assert.deepEqual(
      healthy.of("capture").flatMap(({ about }) => about),
      ["IPv4 TCP from this host", "IPv6 TCP from this host", "IPv4 TCP from lan0", "IPv6 TCP from lan0"],
    );

    await load(lab, (text) => text.replaceAll("2080", "2090"));
    await lab.mends(["failure port"], /redirected to port 2090, where nothing listens/);
    await lab.assertPasses();

    await lab.sh(
      `${dropInput(tool)}\n${tool === "nft" ? "nft add rule inet filter input iifname wan0 accept" : `${tool} -A INPUT -i wan0 -j ACCEPT`}`,
    );
    await lab.mends(["failure firewall"], new RegExp(`dropped by the policy of chain input of ${tool} table`, "i"));
    await lab.assertPasses();
    await lab.assertPasses(lab.gateway);
  });
}

test("a missing redirect is a note for a proxy, and its fix captures the LAN", needsDoctor, async (t) => {
  const lab = await createDoctorLab(t);
  await lab.start(["--port", 2080]);
  const [note] = (await lab.finds([])).of("capture");
  assert.match(note.message, /no rule redirects to port 2080/);
  await lab.sh(note.commands.join("\n"));
  const before = await stateOf(lab.gateway);
  const report = await lab.finds([]);
  assert.equal(await stateOf(lab.gateway), before);
  assert.equal(report.of("capture")[0].level, "ok");
  await lab.assertPasses();

  const udp = report.of("around").find(({ about }) => about.includes("IPv4 UDP from lan0"));
  await lab.sh(udp.commands.join("\n"));
  const left = (await lab.finds([])).of("around").flatMap(({ about }) => about);
  assert.deepEqual(left, ["IPv4 DNS from lan0", "IPv6 DNS from lan0"]);
});

test("a rule for an interface that is not there", needsDoctor, async (t) => {
  const lab = await createDoctorLab(t);
  await lab.start(REDIRECT);
  await lab.finds(["warning capture"]);
  await lab.sh("iptables -t nat -A PREROUTING -i eth7 -p tcp -j REDIRECT --to-ports 2080");
  await lab.mends(["failure capture"], /no traffic gets as far as "-i eth7/);
  await lab.assertPasses();
});

const UNEXEMPT = (text) => text.replace(/^.*mark 255 (return|-j RETURN)$/m, "");
for (const [who, tool, args, wrapper, fix] of [
  ["mark", "nft", REDIRECT, [], /meta mark 0xff accept/],
  ["user", "iptables-legacy", ["--port", 2080], AS_NOBODY, /--uid-owner 65534/],
  ["upstream's address", "iptables-nft", ["--port", 2080], [], /-d 198\.51\.100\.2 -p tcp --dport/],
]) {
  const options = { ...needsDoctor, ...(wrapper === AS_NOBODY && needsOpenClone()) };
  test(`a loop is mended by exempting the gateway's ${who}`, options, async (t) => {
    const lab = await createDoctorLab(t);
    await Promise.all([lab.start(args, { wrapper }), TOOLS[tool](lab, UNEXEMPT)]);
    const report = await lab.mends(["failure loop", "failure upstream"], /come back to it/);
    assert.match(report.raised[0].commands[0], fix);
    await lab.assertPasses(lab.gateway);
  });
}

test("IPv6 that goes around, and forwarding that is off", needsDoctor, async (t) => {
  const lab = await createDoctorLab(t);
  await Promise.all([lab.start(REDIRECT), lab.sh("iptables-restore", deployed("turnout.iptables"))]);
  const { raised } = await lab.mends(["failure around"], /goes around/);
  assert.deepEqual(raised[0].about, ["IPv6 TCP from this host", "IPv6 TCP from lan0"]);
  await lab.assertPasses();
  await lab.assertPasses(lab.gateway);
  await lab.sh("sysctl net.ipv4.ip_forward=0 net.ipv6.conf.all.forwarding=0");
  await lab.mends(["warning forwarding"], /forwarding is off/);
  // Or the kernel would drop the routes that the uplink's router advertises.
  await lab.sh('test "$(sysctl -n net.ipv6.conf.wan0.accept_ra net.ipv6.conf.lan0.accept_ra | xargs)" = "2 1"');
});

test("a listener on loopback, and then rules with no gateway", needsDoctor, async (t) => {
  const lab = await createDoctorLab(t);
  const [bound] = await Promise.all([
    lab.start([...REDIRECT, "--host", "127.0.0.1"]),
    lab.nft(deployed("turnout.nft")),
  ]);
  const [{ about, settings }] = (await lab.finds(["failure address"])).raised;
  assert.deepEqual(about, ["IPv6 TCP from this host", "IPv4 TCP from lan0", "IPv6 TCP from lan0"]);
  await stop(bound);
  const mended = await lab.start([...REDIRECT, ...settings[0].split(" ")]);
  await lab.finds([]);
  await lab.assertPasses();

  await stop(mended);
  const { raised } = await lab.finds(["failure leftovers"], [...REDIRECT, ...lab.flags, "--max-wait", 20]);
  await lab.sh(raised[0].commands.join("\n"));
  await lab.finds(["failure gateway"]);
});
