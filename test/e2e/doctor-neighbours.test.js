// The doctor beside other programs' rules, and on its rarer paths.
import assert from "node:assert/strict";
import { createServer } from "node:http";
import { test } from "node:test";
import { createDoctorLab, deployed, examine, needsDoctor, REDIRECT, TPROXY } from "../support/doctor.js";
import { tproxyFirewalls } from "../support/firewall.js";
import { h3Lines, startH3Exit } from "../support/http3.js";
import { defer, freePort, runTurnout, startProbeTarget, tempFile } from "../support/index.js";

const stepsOf = ({ steps }) => steps.map(({ step, error }) => (error ? `${step}!` : step)).join(" ");

/** Of the kinds that ufw and Docker make. */
const NEIGHBOURS = `*filter
:INPUT DROP
:FORWARD DROP
:before -
:not-local -
:user -
:bridges -
-A INPUT -j before
-A INPUT -m limit --limit 3/min --limit-burst 10 -j LOG --log-prefix "[BLOCK] "
-A OUTPUT -p tcp -m conntrack --ctstate NEW -j ACCEPT
-A FORWARD -j bridges
-A FORWARD -o docker0 -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT
-A FORWARD -i docker0 ! -o docker0 -j ACCEPT
-A bridges ! -i docker0 -o docker0 -j DROP
-A before -i lo -j ACCEPT
-A before -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT
-A before -m conntrack --ctstate INVALID -j DROP
-A before -p icmp --icmp-type 8 -j ACCEPT
-A before -p udp --sport 67 --dport 68 -j ACCEPT
-A before -j not-local
-A before -j user
-A not-local -m addrtype --dst-type LOCAL -j RETURN
-A not-local -m addrtype --dst-type MULTICAST -j RETURN
-A not-local -j DROP
-A user -p tcp --dport 22 -m conntrack --ctstate NEW -m recent --set
-A user -i lan0 -j ACCEPT
COMMIT
*nat
:DOCKER -
-A PREROUTING -m addrtype --dst-type LOCAL -j DOCKER
-A OUTPUT ! -d 127.0.0.0/8 -m addrtype --dst-type LOCAL -j DOCKER
-A POSTROUTING -s 172.17.0.0/16 ! -o docker0 -j MASQUERADE
-A DOCKER -i docker0 -j RETURN
-A DOCKER ! -i docker0 -p tcp --dport 443 -j DNAT --to-destination 172.17.0.2:443
COMMIT
`;
const IDLE_BRIDGE = `ip link add docker0 type veth peer name unplugged
ip address add 172.17.0.1/16 dev docker0; ip link set docker0 up`;

test("a host firewall and a bridge of containers raise no alarm", needsDoctor, async (t) => {
  const lab = await createDoctorLab(t);
  await Promise.all([
    lab.start(REDIRECT),
    lab.nft(deployed("turnout.nft")),
    lab.sh(`${IDLE_BRIDGE}\niptables-restore`, NEIGHBOURS),
  ]);
  await lab.assertPasses();
  await lab.finds([]);
});

test("a loop through TPROXY", needsDoctor, async (t) => {
  const lab = await createDoctorLab(t);
  await Promise.all([lab.start([...TPROXY, "--mark", 255]), tproxyFirewalls.nft.load(lab.gateway)]);
  await lab.sh(
    "for v in 4 6; do ip -$v rule add fwmark 1 table 77; ip -$v route add local default dev lo table 77; done",
  );
  await lab.nft(`table inet turnout_tproxy {
    chain output {
      type route hook output priority -150
      meta l4proto { tcp, udp } fib daddr type unicast ct direction original meta mark set 1
    }
    chain looped {
      type filter hook prerouting priority -150
      iifname lo meta mark 1 goto capture
    }
  }`);
  await lab.mends(["failure loop", "failure upstream"], /come back to it/);
  await lab.assertPasses(lab.gateway);
});

test("upstreams over HTTP/3, and probes of a URL", needsDoctor, async (t) => {
  const site = createServer(({ url }, response) => response.writeHead(url === "/" ? 204 : 503).end());
  await new Promise((resolve) => site.listen(0, "127.0.0.1", resolve));
  defer(t, () => site.close().closeAllConnections());
  const url = `http://127.0.0.1:${site.address().port}/`;
  const [exit, target] = await Promise.all([startH3Exit(t), startProbeTarget(t)]);
  const section = (tag, lines, ...more) => [`[${tag}]`, ...lines, "udp = false", ...more, ""].join("\n");
  const list = [
    section("good", h3Lines(exit)),
    section("wrong", h3Lines(exit, "nina:wrong-secret")),
    section("absent", h3Lines({ ...exit, address: `127.0.0.1:${freePort()}` }), "max wait = 1"),
    section("page", h3Lines(exit), `test url = ${url}`),
    section("broken", h3Lines(exit), `test url = ${url}down?key=secret`),
  ];
  const file = tempFile(t, "upstreams.ini", list.join(""));
  const args = ["--list", file, "--test-dns", target.address, "--max-wait", 20];
  // The exit is a gateway too.
  const { stderr } = await runTurnout(["doctor", ...args]);
  assert.match(stderr, /its own settings, not with --list, --test-dns, --max-wait; .* give a --port/);
  const report = await examine([...args, "--port", freePort()]);
  assert.deepEqual(
    report.upstreams.map(stepsOf),
    ["QUIC request answer", "QUIC login!", "QUIC!", "QUIC request answer", "QUIC request answer!"],
    report.text,
  );
  assert.doesNotMatch(JSON.stringify(report), /secret/);
});

test("a gateway with no descriptor left to answer with", needsDoctor, async (t) => {
  const lab = await createDoctorLab(t);
  const { pid } = await lab.start(["--port", 2080]);
  await lab.sh(`prlimit --pid ${pid} --nofile=10:`);
  const { raised } = await lab.finds(["unknown gateway", "failure descriptors"]);
  assert.equal(raised[1].commands[0], `prlimit --pid ${pid} --nofile=16384`);
  // Stopping takes some too.
  await lab.sh(`prlimit --pid ${pid} --nofile=1024:`);
});

test("a link's name stays text in the flags that are advised", needsDoctor, async (t) => {
  const lab = await createDoctorLab(t);
  await Promise.all([lab.start(REDIRECT), lab.sh(IDLE_BRIDGE.replaceAll("docker0", "'a;b'"))]);
  await lab.sh("iptables -t nat -A PREROUTING -p tcp -j REDIRECT --to-ports 2080");
  const { findings, text } = await lab.doctor();
  assert.ok(findings.flatMap(({ settings }) => settings).includes("--setup --lan 'a;b'"), text);
});
