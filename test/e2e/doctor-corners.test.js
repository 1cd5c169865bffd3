// Less common set-ups, which must get the right finding or none.
import assert from "node:assert/strict";
import { test } from "node:test";
import { capture } from "../../dist/cli/doctor/checks/capture.js";
import { createDoctorLab, deployed, needsDoctor, REDIRECT, TPROXY } from "../support/doctor.js";
import { AS_NOBODY, defer, needs } from "../support/index.js";

test("a firewall with chains, bans and containers raises no alarm", needsDoctor, async (t) => {
  const lab = await createDoctorLab(t);
  await Promise.all([lab.start(REDIRECT), lab.nft(deployed("turnout.nft"))]);
  const rules = `*filter
:INPUT DROP
:FORWARD DROP
:early -
-A INPUT -j early
-A INPUT -p tcp --dport 22 -m recent --update --seconds 30 --hitcount 6 -j DROP
-A INPUT -m mac --mac-source 02:00:00:00:00:01 -j LOG
-A INPUT -i lan0 -m conntrack --ctstate DNAT -j ACCEPT
-A early -i lo -j ACCEPT
-A early -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT
-A early -m conntrack --ctstate INVALID -j DROP
-A early -m addrtype --dst-type LOCAL -j RETURN
-A early -j DROP
COMMIT
*nat
-A PREROUTING -m addrtype --dst-type LOCAL -p tcp --dport 443 -j DNAT --to-destination 192.0.2.9:8443
-A POSTROUTING -o wan0 -j MASQUERADE
COMMIT
`;
  await lab.sh("iptables-restore", rules);
  await lab.finds([]);
  await lab.assertPasses();
});

test("rules for some destinations only, and then DNAT to loopback", needsDoctor, async (t) => {
  const lab = await createDoctorLab(t);
  await lab.start(REDIRECT);
  await lab.sh("iptables -t nat -A PREROUTING -i lan0 -d 203.0.113.0/24 -p tcp -j REDIRECT --to-ports 2080");
  assert.match((await lab.finds([])).of("capture")[0].message, /only for some addresses/);

  await lab.sh("iptables -t nat -R PREROUTING 1 -i lan0 -p tcp -j DNAT --to 127.0.0.1:2080; ip6tables -P FORWARD DROP");
  await lab.mends(["failure routing"], /sent to loopback/);
  await lab.assertPasses(lab.client, ["ip4"]);
});

test("a resolver on the gateway, which asks around the upstreams", needsDoctor, async (t) => {
  const lab = await createDoctorLab(t);
  const [resolver] = await Promise.all([lab.gateway.openDatagrams({ type: "udp4", port: 53 }), lab.start(TPROXY)]);
  defer(t, () => resolver.close());
  await lab.nft(deployed("tproxy/turnout.nft").replace("th dport 53 goto capture", ""));
  await lab.sh("ip -4 -batch -", deployed("tproxy/turnout.routes"));
  await lab.sh("ip -6 -batch -", deployed("tproxy/turnout.routes"));
  const [note] = (await lab.finds([])).of("around");
  assert.match(note.message, /a resolver on this host/);
  await lab.sh(note.commands.join("\n"));
  assert.deepEqual((await lab.finds([])).of("around"), []);
});

test("an upstream on this host whose own connections are captured", {
  ...needsDoctor,
  ...needs("socat"),
}, async (t) => {
  const lab = await createDoctorLab(t);
  const local = [...AS_NOBODY, "socat", "-d", "-d"];
  await lab.gateway.start(t, [...local, "TCP-LISTEN:1080,fork", `TCP:${lab.upstream.address}`]).waitForLog("listening");
  await lab.nft(deployed("turnout.nft").replace("224.0.0.0/3", `224.0.0.0/3, ${lab.origin.ip4}`));
  await lab.start([...REDIRECT, "--upstream", "socks5://127.0.0.1:1080"]);
  const [note] = (await lab.finds([])).of("loop");
  assert.match(note.message, /runs on this host as user 65534/);
  await lab.sh(note.commands.join("\n"));
  assert.deepEqual((await lab.finds([])).of("loop"), []);
});

// The gateway puts its table back within seconds, which no test could count on being quicker than.
test("the table of --setup is gone", () => {
  const profile = { listeners: [], setup: { lans: [], thisHost: true }, process: {} };
  const trips = [{ route: { kind: "out", device: "wan0" }, drops: [] }];
  const survey = { profile, links: [], gaps: [], journeys: [{ kind: "TCP", label: "IPv4 TCP from this host", trips }] };
  const levels = (tables) => [...capture({ ...survey, tables })].map(({ level }) => level);
  assert.deepEqual([levels([]), levels([{ name: "turnout_setup" }])], [["failure"], []]);
});
