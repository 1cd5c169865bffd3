import assert from "node:assert/strict";
import { test } from "node:test";
import { draw } from "../../dist/schedule/site-key.js";
import { createCluster, needsCluster } from "../support/cluster.js";
import {
  createHost,
  dig,
  echo,
  eventually,
  freePort,
  ip,
  local,
  needsDns,
  projectPath,
  socksConnect,
  startSocksUpstream,
  startTurnout,
  sysctl,
  tempFile,
} from "../support/index.js";
import { watchMetrics } from "../support/metrics.js";

test("ECMP keeps each client on one gateway, and moves those of one that is taken out", needsCluster, async (t) => {
  const { front: router, gateways, gatewayFor } = await createCluster(t, "10.0.0");
  const lan = await createHost(t);
  const clients = Array.from({ length: 40 }, (_, i) => `192.168.1.${100 + i}`);
  await sysctl(router, "ipv4/ip_forward", 1);
  await ip(router, [`link add in0 up type veth peer name eth0 netns ${lan.pid}`, "address add 192.168.1.1/24 dev in0"]);
  const addresses = clients.map((client) => `address add ${client}/24 dev eth0`);
  await ip(lan, [...addresses, "link set eth0 up", "route add default via 192.168.1.1"]);
  for (const gateway of gateways) await ip(gateway, ["route add 192.168.1.0/24 via 10.0.0.10"]);
  await Promise.all(gateways.map((gateway) => gateway.serve()));
  const share = (among) => router.must([projectPath("deploy/cluster/ecmp.sh"), "in0", "lan0", ...among]);
  const choices = (host, port) =>
    Promise.all(clients.map((localAddress) => gatewayFor(lan, { host, port, localAddress })));

  await share(gateways.map(({ ip4 }) => ip4));
  const chosen = await choices("203.0.113.10", 7);
  assert.deepEqual(new Set(chosen), new Set([0, 1]));
  assert.deepEqual(await choices("203.0.113.77", 9), chosen);
  await share([gateways[1].ip4]);
  assert.deepEqual(new Set(await choices("203.0.113.10", 7)), new Set([1]));
});

test("under spread two gateways give each site the same exit, whatever their lists' order and delays", async (t) => {
  const sites = Array.from({ length: 24 }, (_, i) => `site${i}.example`);
  const exitOf = (site) => ["a", "b", "c"].sort((one, other) => draw(site, one) - draw(site, other))[0];
  /** Each tag's probes take longer than those of the one before. */
  async function exitsOf(tags, prefix) {
    const start = (tag, place) =>
      startSocksUpstream(t, {
        probe: { delay: 150 * place },
        // Or else, on a busy machine, a hedge could win and cast doubt on the first choice.
        each: ({ host }) =>
          exitOf(host.slice(prefix.length)) === tag ? { serve: echo } : { delay: new Promise(() => {}) },
      });
    const upstreams = await Promise.all(tags.map(start));
    const list = tempFile(t, "list.ini", upstreams.map((upstream, place) => upstream.section(tags[place])).join(""));
    const stats = `127.0.0.1:${freePort()}`;
    const flags = ["--list", list, "--strategy", "spread", "--stats-bind", stats];
    const turnout = await startTurnout(t, [...flags, "--max-wait", 20, "--warm", 0, "--access-log", "-"]);
    await eventually(async () => (await watchMetrics(stats).page()).match(/_score\{/g).length === tags.length);
    const exits = [];
    for (const [count, site] of sites.entries()) {
      (await socksConnect(t, turnout, { host: prefix + site, port: 80 })).close();
      const { attempts, upstream } = JSON.parse(await turnout.waitForLog('"attempts"', count + 1));
      assert.equal(attempts[0].upstream, upstream, `the first choice for ${site}`);
      exits.push(upstream);
    }
    return exits;
  }
  const exits = await exitsOf(["a", "b", "c"], "www.");
  assert.deepEqual(new Set(exits), new Set(["a", "b", "c"]));
  assert.deepEqual(await exitsOf(["c", "b", "a"], "static."), exits);
});

test("with pools of their own, a gateway refuses the other's virtual address at once", needsDns, async (t) => {
  const upstream = await startSocksUpstream(t, { serve: echo });
  const policy = tempFile(t, "policy.rules", "dst ip 198.18.0.0/15 reject\n");
  const [one, other] = await Promise.all(
    ["198.18.0.0/16", "198.19.0.0/16"].map(async (pool) => {
      const port = freePort();
      const dns = ["--listen", `dns://127.0.0.1:${port}`, "--dns", "virtual", "--virtual-dns-pool", pool];
      const rest = ["--socks5", upstream.address, "--policy", policy, "--state-dir", "none", "--max-wait", 20];
      const turnout = await startTurnout(t, [...dns, ...rest]);
      const [host] = (await dig(local, "127.0.0.1", "-p", port, "site.example")).data;
      return { turnout, site: { host, port: 7 } };
    }),
  );
  await assert.rejects(socksConnect(t, other.turnout, one.site), { code: 2 });
  await socksConnect(t, other.turnout, other.site);
  assert.deepEqual(new Set(upstream.requests.map(({ host }) => host)), new Set(["site.example"]));
});
