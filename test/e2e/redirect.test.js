// Real curl, through the example firewall rules, to proxies that others wrote.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { describe, test } from "node:test";
import {
  assertEchoes,
  createLab,
  defineName,
  EXEMPT_MARK,
  firewalls,
  formatAddress,
  ip,
  local,
  needs,
  needsSandbox,
  noise,
  REDIRECT_PORT,
  sha256,
  socksConnect,
  startDante,
  startEcho,
  startInFront,
  startMicrosocks,
  startProbeTarget,
  startSite,
  startSquid,
  startTinyproxy,
  startTurnout,
  tempDir,
  tempFile,
  watchDescriptors,
} from "../support/index.js";

const payload = noise(12 << 20);
const checksum = sha256(payload);
const login = { user: "alice", password: "s3cret-word" };
const peers = {
  dante: [startDante, needs("danted", "dante-server")],
  microsocks: [startMicrosocks, needs("microsocks")],
  tinyproxy: [startTinyproxy, needs("tinyproxy", "tinyproxy-bin")],
  squid: [startSquid, needs("squid")],
};
const curl = (host, ...args) => host.must(["curl", "-q", "--silent", "--show-error", "--fail", ...args]);

async function startBehindRules(t, firewall, startPeer, credentials) {
  const lab = await createLab(t);
  const [web, peer] = await Promise.all([
    startSite(t, { on: lab.origin, host: "::", port: 80 }),
    startPeer(t, { on: lab.origin, ...credentials }),
    firewalls[firewall].load(lab.gateway),
  ]);
  return { ...lab, web, peer, where: { on: lab.gateway, port: REDIRECT_PORT } };
}

describe("large transfers arrive whole: routed and local, IPv4 and IPv6, up and down", { concurrency: true }, () => {
  for (const [firewall, name, credentials] of [
    ["nft", "dante"],
    ["nft", "microsocks", login],
    ["nft", "tinyproxy"],
    ["nft", "squid", login],
    ["iptables", "microsocks"],
    ["iptables", "tinyproxy", login],
    ["iptables", "squid"],
  ]) {
    const [startPeer, peerNeeds] = peers[name];
    const options = { ...firewalls[firewall].needs, ...peerNeeds, ...needs("curl") };
    test(`${firewall} to ${name}${credentials ? " with a password" : ""}`, options, async (t) => {
      const { client, gateway, site, web, peer, where } = await startBehindRules(t, firewall, startPeer, credentials);
      const turnout = await startInFront(t, [peer], ["--mark", EXEMPT_MARK], where);
      const released = watchDescriptors(turnout);
      const file = tempFile(t, "download", "");
      for (const from of [client, gateway]) {
        for (const address of [site.ip4, site.ip6]) {
          const url = `http://${formatAddress(address, 80)}`;
          await curl(from, "--output", file, `${url}/bytes/${payload.length}`);
          assert.equal(sha256(readFileSync(file)), checksum);
          assert.equal(await curl(from, "--upload-file", file, `${url}/upload`), checksum);
          // The peer shares the site's host. A connection that went around it would come from another address.
          for (const request of web.requests.splice(0))
            assert.match(request.from, /^(203\.0\.113\.10|198\.51\.100\.2|2001:db8:(3::10|2::2))$/);
        }
      }
      await released();
    });
  }
});

for (const name of ["microsocks", "squid"]) {
  const [startPeer, peerNeeds] = peers[name];
  test(`a password that ${name} rejects is reported, but not shown`, { ...needsSandbox, ...peerNeeds }, async (t) => {
    const peer = await startPeer(t, { user: login.user, password: "another" });
    const list = tempFile(t, "upstreams.ini", peer.section("locked").replace("another", login.password));
    const turnout = await startTurnout(t, ["--list", list, "--log-level", "trace"]);
    await assert.rejects(socksConnect(t, turnout, await startEcho(t)), /SOCKS5 reply/);
    await turnout.waitForLog(/locked.*password/);
    assert.deepEqual(turnout.lines(login.password), []);
    assert.deepEqual(turnout.lines(btoa(`${login.user}:${login.password}`)), []);
  });
}

test("HTTPS reaches the named site through a probed upstream", {
  ...firewalls.nft.needs,
  ...peers.dante[1],
  ...needs("curl"),
  ...needs("openssl"),
}, async (t) => {
  const { client, origin, site, peer, where } = await startBehindRules(t, "nft", startDante);
  const cwd = tempDir(t, { "page.txt": "secret page" });
  const subject = ["-subj", "/CN=secure.test", "-addext", "subjectAltName=DNS:secure.test"];
  const key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", "key.pem"];
  await local.must(["openssl", "req", "-x509", ...key, ...subject, "-out", "cert.pem"], { cwd });
  const serve = ["openssl", "s_server", "-WWW", "-accept", `${site.ip4}:443`, "-cert", "cert.pem", "-key", "key.pem"];
  await origin.start(t, serve, { cwd }).waitForLog("ACCEPT");
  defineName("secure.test", site.ip4);
  const probed = await startProbeTarget(t, { on: origin });
  const args = ["--socks5", peer.address, "--test-dns", probed.address, "--mark", EXEMPT_MARK, "--remote-dns"];
  await startTurnout(t, args, where);

  // The client's resolver lies, so only the name can lead to the site.
  const poisoned = ["--resolve", "secure.test:443:198.51.100.2", "--cacert", `${cwd}/cert.pem`];
  assert.equal(await curl(client, ...poisoned, "https://secure.test/page.txt"), "secret page");
});

for (const [name, firewall] of Object.entries(firewalls)) {
  test(
    `the ${name} rules fail closed, and leave local networks and inbound connections alone`,
    firewall.needs,
    async (t) => {
      const { client, gateway, origin, site } = await createLab(t);
      await ip(origin, ["address add 172.16.0.9/32 dev lo", "address add fd00:9::9/128 dev lo"]);
      const echoOn = (on) => startEcho(t, { on, host: "::", port: 7 });
      await Promise.all([echoOn(client), echoOn(gateway), echoOn(origin), firewall.load(gateway)]);

      for (const from of [client, gateway]) {
        for (const host of [site.ip4, site.ip6]) {
          await assert.rejects(from.connect(t, { host, port: 7 }), { code: "ECONNREFUSED" });
        }
        for (const host of ["172.16.0.9", "fd00:9::9", gateway.wan.ip4, gateway.wan.ip6]) {
          await assertEchoes(await from.connect(t, { host, port: 7 }));
        }
      }
      await assertEchoes(await origin.connect(t, { host: client.ip4, port: 7 }));
    },
  );
}
