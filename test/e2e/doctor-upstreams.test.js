// The doctor's steps through each upstream, its limits, and what it says where it cannot see.
import assert from "node:assert/strict";
import { test } from "node:test";
import { limits } from "../../dist/cli/doctor/checks/limits.js";
import { Names } from "../../dist/gateway/dns/names.js";
import { tryUpstreams } from "../../dist/gateway/doctor/trials.js";
import { createDoctorLab, deployed, ECHOES, examine, needsDoctor, REDIRECT } from "../support/doctor.js";
import * as support from "../support/index.js";
import { AS_NOBODY, needsOpenClone } from "../support/needs.js";
import { needsQuic } from "../support/quic-transport.js";
import { configOf } from "../support/settings.js";
import { enginesOf, INNER, needsWireGuard, pathOf, startWireGuard } from "../support/wireguard.js";

const { freePort, runTurnout, startHttpUpstream, startSocksUpstream, startTurnout, tempFile } = support;
const PATIENT = ["--test-dns", "127.0.0.1:53", "--probe", 0, "--max-wait", 20, "--warm", 0];
const stepsOf = ({ steps }) => steps.map(({ step, error }) => (error ? `${step}!` : step)).join(" ");

test("each upstream fails at its own step, from the files and in a gateway", needsDoctor, async (t) => {
  const login = { user: "ann", password: "right-secret" };
  const [socks, plain, refusing, mute, frozen, http, secure] = await Promise.all([
    startSocksUpstream(t, { ...ECHOES, ...login }),
    startSocksUpstream(t),
    startSocksUpstream(t, { probe: { refuse: 5 } }),
    startSocksUpstream(t, { probe: { serve: (wire) => wire.end() } }),
    startSocksUpstream(t, { freeze: true }),
    startHttpUpstream(t, login),
    support.startSecureProxy(t, "h2", { intercept: (stream) => !stream.respond({ ":status": 403 }) }),
  ]);
  const section = (tag, address, protocol, ...lines) =>
    [`[${tag}]`, `address = ${address}`, `protocol = ${protocol}`, ...lines, ""].join("\n");
  const as = (kind, password) => [`${kind} username = ann`, `${kind} password = ${password}`];
  const expected = [
    [
      "name connection login request answer UDP",
      section("good", `localhost:${socks.port}`, "socks5", ...as("socks", "right-secret")),
    ],
    ["name!", section("nameless", "nowhere.invalid:1080", "socks5")],
    ["connection!", section("closed", `127.0.0.1:${freePort()}`, "http")],
    ["connection login!", socks.section("wrong", ...as("socks", "wrong-secret"))],
    ["connection login!", http.section("wrong-http", ...as("http", "wrong-secret"))],
    ["connection request answer", http.section("chained", "via = plain", ...as("http", "right-secret"))],
    ["connection login request answer UDP!", plain.section("plain")],
    ["connection login request!", refusing.section("refusing")],
    ["connection login request answer!", mute.section("mute")],
    ["connection TLS!", section("untrusted", secure.address, "https")],
    [
      "connection TLS request!",
      section("trusted", secure.address, "h2", "tls name = proxy.test", `tls ca = ${secure.certificate.cert}`),
    ],
  ];
  const list = expected.map(([, text]) => text).join("") + frozen.section("frozen", "max wait = 0.2");
  const args = ["--list", tempFile(t, "upstreams.ini", list), ...PATIENT];
  function assertSteps(report) {
    assert.deepEqual(
      report.upstreams.slice(0, -1).map(stepsOf),
      expected.map(([steps]) => steps),
      report.text,
    );
    assert.match(report.upstreams.at(-1).steps.at(-1).error, /did not answer within 0.2 s/);
    assert.deepEqual([report.status, report.alarms], [3, ["warning upstream"]]);
    assert.doesNotMatch(JSON.stringify(report), /-secret/);
  }
  assertSteps(await examine(args));

  const stats = `127.0.0.1:${freePort()}`;
  await startTurnout(t, [...args, "--stats-bind", stats]);
  assertSteps(await examine());
  assert.equal((await fetch(`http://${stats}/doctor`)).status, 404);
  const { stdout } = await runTurnout(["doctor"]);
  assert.match(stdout, /^WARN {2}upstream: wrong: connection \d+ ms, login failed after \d+ ms: it rejected/m);
  assert.match(stdout, /\n\nFound 9 warnings\n$/);
});

test("only a few are tried at once, and those that time leaves out are not blamed", async (t) => {
  const frozen = await startSocksUpstream(t, { freeze: true });
  const list = Array.from({ length: 20 }, (_, at) => frozen.section(`u${at}`)).join("");
  const config = await configOf(["--list", tempFile(t, "upstreams.ini", list), ...PATIENT.map(String)]);
  const trials = await tryUpstreams(config, { names: new Names(config), limitMs: 300 });
  assert.equal(trials.filter(({ target }) => target).length, 8);
  assert.equal(
    trials.filter(({ untried, steps }) => /ran out/.test(untried) && steps.every(({ error }) => !error)).length,
    20,
  );
});

test("the way to a server is followed by the network that its protocol uses", needsQuic, async () => {
  const urls = ["socks5://", "h3://", "socks5+quic://:secret@"].map((start) => `${start}127.0.0.1:${freePort()}`);
  const config = await configOf([...urls.flatMap((url) => ["--upstream", url]), ...PATIENT.map(String)]);
  const trials = await tryUpstreams(config, { names: new Names(config), limitMs: 100 });
  assert.deepEqual(
    trials.map(({ server }) => server.network),
    ["tcp", "udp", "udp"],
  );
});

test("a WireGuard key is not used a second time", { ...needsDoctor, ...needsWireGuard }, async (t) => {
  const lab = await support.createLab(t);
  const server = await startWireGuard(t, { on: lab.origin });
  const target = await support.startProbeTarget(t, { on: lab.origin, host: INNER.server.ip4 });
  const list = `[wg]\nprotocol = wireguard\nengine = wireguard-go\nudp = false\nconfig = ${tempFile(t, "wg0.conf", server.file())}\n`;
  const args = [
    "--list",
    tempFile(t, "upstreams.ini", list),
    "--test-dns",
    target.address,
    "--probe",
    0,
    "--max-wait",
    30,
  ];
  const on = lab.gateway;
  assert.equal(stepsOf((await examine(args, { on })).upstreams[0]), "tunnel answer");

  const turnout = await startTurnout(t, args, { on });
  assert.equal(stepsOf((await examine([], { on })).upstreams[0]), "tunnel answer");
  const before = [await server.clientEndpoint(), enginesOf(turnout)];
  assert.equal(stepsOf((await examine(args, { on })).upstreams[0]), "tunnel answer");
  const [beside] = (await examine([...args, "--port", freePort()], { on })).upstreams;
  assert.match(beside.untried, /may be using its WireGuard key/);
  assert.deepEqual([await server.clientEndpoint(), enginesOf(turnout)], before);
});

test("it says what it cannot tell", { ...needsDoctor, ...needsOpenClone() }, async (t) => {
  const lab = await createDoctorLab(t);
  await Promise.all([lab.start(REDIRECT), lab.nft(deployed("turnout.nft"))]);
  assert.deepEqual((await lab.doctor([], { wrapper: AS_NOBODY })).alarms, ["unknown gateway", "unknown rules"]);

  const hideNft = ["unshare", "--mount", "sh", "-c", 'mount --bind /dev/null "$0" && exec "$@"', pathOf("nft")];
  const blind = await lab.doctor([], { wrapper: hideNft });
  assert.deepEqual(
    blind.raised.map(({ level, commands }) => [level, commands]),
    [["unknown", ["apt install nftables"]]],
  );

  await lab.sh("iptables -A INPUT -i lan0 -m mac --mac-source 02:00:00:00:00:01 -j DROP");
  const { raised, status } = await lab.finds(["unknown firewall"]);
  assert.match(raised[0].message, /not understood: "-i lan0 -m mac/);
  assert.deepEqual([status, raised[0].commands], [3, []]);
});

test(
  "a proxy's port that is shut to the LAN, a blocked way out, and the settings' warnings",
  needsDoctor,
  async (t) => {
    const lab = await createDoctorLab(t);
    await lab.start(["--listen", "socks5://:1080", "--mark", 9, "--keep-address", "example.com"]);
    await lab.sh(
      "iptables -A INPUT -p tcp --syn -j REJECT; ip6tables -A INPUT -p tcp -j REJECT; iptables -A OUTPUT -o wan0 -p tcp -j REJECT --reject-with tcp-reset",
    );
    const { raised } = await lab.finds([
      "warning settings",
      "failure firewall",
      "warning firewall",
      "failure upstream",
    ]);
    await lab.sh(raised.flatMap(({ commands }) => commands).join("\n"));
    await lab.finds(["warning settings"]);
    await lab.client.connect(t, { host: lab.gateway.ip4, port: 1080 });
  },
);

test("too few descriptors", needsDoctor, async (t) => {
  const lab = await createDoctorLab(t);
  const turnout = await lab.start(["--port", 2080]);
  // Only the soft limit, since raising a hard one takes a privilege that a container lacks.
  await lab.sh(`prlimit --pid ${turnout.pid} --nofile=1024:`);
  await lab.mends(["warning descriptors"], /of 1024, which is too few/);
});

// That limit is one for the whole machine, so no test can fill it.
test("a table of connections that fills up", () => {
  const judge = (used) => [...limits({ unanswered: [], conntrack: { used, limit: 1000 } })][0];
  assert.deepEqual(
    [799, 800, 1000].map((used) => judge(used).level),
    ["ok", "warning", "failure"],
  );
  assert.deepEqual(judge(800).commands, ["sysctl net.netfilter.nf_conntrack_max=2000"]);
});
