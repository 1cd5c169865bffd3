// The gateway's own lookups: whom they ask, what they keep, and that a capture cannot lead them back.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { FAR_ZONE } from "../support/dns-lab.js";
import {
  assertEchoes,
  createLab,
  defer,
  defineName,
  dig,
  echo,
  eventually,
  freePort,
  local,
  makeCertificate,
  needs,
  needsDns,
  socksConnect,
  startDnsmasq,
  startEcho,
  startSocksUpstream,
  startTurnout,
  sysctl,
  tempFile,
} from "../support/index.js";
import { countSent } from "../support/links.js";

const USUAL = ["--probe", 0, "--max-wait", 20, "--state-dir", "none"];
const ZONE = ["local=/net/", "host-record=www.example.net,proxy.example.net,dot.example.net,127.0.0.1"];

async function reach(t, turnout, host, { port }) {
  const wire = await socksConnect(t, turnout, { host, port });
  await assertEchoes(wire);
  wire.close();
}

function useResolvConf(t, text) {
  const path = join(process.env.TEST_SANDBOX, "resolv.conf");
  writeFileSync(path, text);
  defer(t, () => writeFileSync(path, "nameserver 127.0.0.1\n"));
}

/** unbound, which speaks TLS on 127.0.0.1 and denies names for an hour. */
async function startUnbound(t, certificate) {
  const port = freePort();
  const lines = [
    ...["server:", `interface: 127.0.0.1@${port}`, `tls-port: ${port}`, "do-udp: no", "log-queries: yes"],
    ...[`tls-service-pem: ${certificate.cert}`, `tls-service-key: ${certificate.key}`],
    ...['username: ""', 'chroot: ""', 'pidfile: ""', "use-syslog: no", 'module-config: "iterator"'],
    ...['local-zone: "." static', 'local-data: ". 3600 SOA ns. admin. 1 3600 3600 3600 3600"'],
    ...['local-data: "secret.example.net. 3600 A 127.0.0.1"', 'local-data: "brief.example.net. 1 A 127.0.0.1"'],
  ];
  const server = local.start(t, ["unbound", "-d", "-c", tempFile(t, "unbound.conf", `${lines.join("\n")}\n`)]);
  await server.waitForLog("start of service");
  return Object.assign(server, { port });
}

test("--name-servers are asked with the mark, after /etc/hosts", { ...needsDns, ...needs("nft") }, async (t) => {
  const server = await startDnsmasq(t, { hosts: ["127.0.0.9"], lines: ZONE });
  const unmarked = await countSent(local, "udp dport 53 meta mark != 77");
  const [site, upstream] = await Promise.all([startEcho(t), startSocksUpstream(t, { serve: echo })]);
  const rules = tempFile(t, "rules", "dst domain example.net direct\n");
  const turnout = await startTurnout(t, [
    ...[...USUAL, "--name-servers", "127.0.0.8,127.0.0.9", "--mark", 77, "--policy", rules],
    ...["--socks5", `proxy.example.net:${upstream.port}`],
  ]);
  defineName("listed.example.net", "127.0.0.1");
  for (const name of ["listed.example.net", "www.example.net", "example.org"]) await reach(t, turnout, name, site);
  await eventually(() => server.asked("proxy.example.net").length > 0);
  assert.deepEqual(server.asked("listed.example.net"), []);
  assert.equal(await unmarked(), 0);
});

test("--dot-server is verified, and its answers are kept by their TTL", {
  ...needsDns,
  ...needs("unbound"),
}, async (t) => {
  const certificate = await makeCertificate(t, "dot.example.net");
  const [plain, secure, site] = await Promise.all([
    startDnsmasq(t, { hosts: ["127.0.0.9"], lines: [...ZONE, "host-record=nas.lan,127.0.0.1"] }),
    startUnbound(t, certificate),
    startEcho(t),
  ]);
  const start = (server, env = { SSL_CERT_FILE: certificate.cert }) =>
    startTurnout(t, [...USUAL, "--allow-direct", "--name-servers", "127.0.0.9", "--dot-server", server], { env });
  const refused = (turnout, host) => assert.rejects(socksConnect(t, turnout, { host, port: site.port }), { code: 4 });
  const times = (name) => secure.lines(`${name}. A IN`).length;

  const untrusted = await start(`dot.example.net:${secure.port}`, {});
  await refused(untrusted, "secret.example.net");
  await untrusted.waitForLog(/not signed by a trusted authority.*SSL_CERT_FILE/);
  const misnamed = await start(`127.0.0.1:${secure.port}#other.example.net`);
  await refused(misnamed, "secret.example.net");
  await misnamed.waitForLog("is not for other.example.net");
  assert.equal(times("secret.example.net"), 0);

  const turnout = await start(`dot.example.net:${secure.port}`);
  const round = async () => {
    for (const name of ["secret.example.net", "nas.lan"]) await reach(t, turnout, name, site);
    await refused(turnout, "missing.example.net");
    await reach(t, turnout, "brief.example.net", site);
    return times("brief.example.net");
  };
  await eventually(async () => (await round()) > 0);
  // On a slow machine the first question may have been put more than once.
  const [brief, ...lasting] = ["brief", "secret", "missing"].map((label) => times(`${label}.example.net`));
  await eventually(async () => (await round()) > brief + 1);
  assert.deepEqual([times("secret.example.net"), times("missing.example.net"), times("nas.lan")], [...lasting, 0]);
  assert.deepEqual(plain.lines(/secret|missing|brief/), []);
  turnout.signal("SIGTERM");
  assert.equal(await turnout.exited, 0);
});

for (const mode of ["over-tcp", "virtual"]) {
  test(`--dns ${mode}: a resolver on this host that forwards to the gateway makes no loop`, needsDns, async (t) => {
    const port = freePort();
    useResolvConf(t, "nameserver 127.0.0.7\nsearch corp.example.org\n");
    const probe = { serve: undefined, connectTo: { host: "127.0.0.9", port: 53 } };
    const own = ["host-record=nas.lan,wiki.corp.example.org,192.0.2.9"];
    const [, , site, upstream] = await Promise.all([
      startDnsmasq(t, { hosts: ["127.0.0.9"], lines: ZONE }),
      startDnsmasq(t, { hosts: ["127.0.0.7"], lines: [`server=127.0.0.1#${port}`, "min-cache-ttl=600", ...own] }),
      startEcho(t),
      startSocksUpstream(t, { serve: echo, probe }),
    ]);
    const turnout = await startTurnout(t, [
      ...[...USUAL, "--dns", mode, "--listen", `dns://:${port}`, "--dns-addr", "127.0.0.9"],
      ...["--socks5", `proxy.example.net:${upstream.port}`],
      ...["--policy", tempFile(t, "rules", "dst domain www.example.net direct\n")],
    ]);
    // The answer needs the upstream, whose name needs the resolver that is waiting for the answer.
    assert.equal((await dig(local, "127.0.0.7", "nothing.example.net", "TXT")).status, "NXDOMAIN");
    // The resolver keeps this answer, and gives it to the gateway too.
    const [address] = (await dig(local, "127.0.0.7", "www.example.net")).data;
    await reach(t, turnout, mode === "virtual" ? address : "www.example.net", site);
    assert.deepEqual(upstream.requests, []);
    assert.equal((await dig(local, "127.0.0.7", "unknown.lan")).status, "NXDOMAIN");
  });
}

test("a gateway that is this host's only name server asks --dns-addr", needsDns, async (t) => {
  useResolvConf(t, "nameserver 127.0.0.6\n");
  const [, site] = await Promise.all([startDnsmasq(t, { hosts: ["127.0.0.9"], lines: ZONE }), startEcho(t)]);
  const flags = ["--dns", "virtual", "--listen", "dns://127.0.0.6", "--dns-addr", "127.0.0.9", "--allow-direct"];
  const turnout = await startTurnout(t, [...USUAL, ...flags]);
  const [address] = (await dig(local, "127.0.0.6", "www.example.net")).data;
  assert.match(address, /^198\./);
  await reach(t, turnout, address, site);
  assert.deepEqual((await dig(local, "127.0.0.6", "localhost")).data, ["127.0.0.1"]);
});

test("dns:// takes local names and search domains to this host's resolver", needsDns, async (t) => {
  useResolvConf(t, "nameserver 127.0.0.7\nsearch corp.example.org\n");
  const port = freePort();
  await local.must(["ip", "route", "add", "local", "10.9.0.0/24", "dev", "lo"]);
  await sysctl(local, "ipv4/ip_nonlocal_bind", 1);
  await startDnsmasq(t, { hosts: ["127.0.0.7"], lines: ["host-record=nas.lan,wiki.corp.example.org,192.0.2.9"] });
  await startTurnout(t, [...USUAL, "--dns", "virtual", "--listen", `dns://:${port}`, "--socks5", 9]);
  for (const name of ["nas.lan", "wiki.corp.example.org"]) {
    assert.deepEqual((await dig(local, "127.0.0.1", "-b", "10.9.0.2", "-p", port, name)).data, ["192.0.2.9"]);
  }
});

test("under --setup, a resolver whose own queries are captured makes no loop", {
  ...needsDns,
  ...needs("nft"),
}, async (t) => {
  const { gateway, origin, site } = await createLab(t);
  const [far, , server] = await Promise.all([
    startDnsmasq(t, { on: origin, hosts: [site.ip4], lines: FAR_ZONE.lines }),
    startDnsmasq(t, {
      on: gateway,
      hosts: ["127.0.0.1"],
      lines: [`server=${site.ip4}`, "host-record=nas.lan,10.0.0.9"],
    }),
    startEcho(t, { on: origin, host: "::" }),
  ]);
  // No upstream works, so a lookup that waited for one would fail.
  const flags = ["--setup", "--dns", "virtual", "--socks5", 9, "--dns-addr", "203.0.113.99"];
  const rules = tempFile(t, "rules", "dst domain www.example.net direct\n");
  await startTurnout(t, [...USUAL, ...flags, "--policy", rules], { on: gateway, port: null });
  const [host] = (await dig(gateway, "127.0.0.1", "www.example.net")).data;
  assert.match(host, /^198\./);
  await assertEchoes(await gateway.connect(t, { host, port: server.port }));
  assert.deepEqual((await dig(gateway, "127.0.0.1", "nas.lan")).data, ["10.0.0.9"]);
  assert.equal((await dig(gateway, "127.0.0.1", "unknown.lan")).status, "NXDOMAIN");
  await eventually(() => far.asked("www.example.net").length > 0);
  assert.deepEqual(far.asked("unknown.lan"), []);
});

test("--mark alone leaves upstreams' names to the system's resolver", needsDns, async (t) => {
  // Only the C library tries the search domains for a name that has a dot.
  useResolvConf(t, "nameserver 127.0.0.9\nsearch net\n");
  const [, site, upstream] = await Promise.all([
    startDnsmasq(t, { hosts: ["127.0.0.9"], lines: [...ZONE, "local=/example/"] }),
    startEcho(t),
    startSocksUpstream(t, { serve: echo }),
  ]);
  const turnout = await startTurnout(t, [...USUAL, "--mark", 77, "--socks5", `proxy.example:${upstream.port}`]);
  await reach(t, turnout, "example.org", site);
});
