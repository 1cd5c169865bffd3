import assert from "node:assert/strict";
import { test } from "node:test";
import { createCluster, needsCluster } from "../support/cluster.js";
import { eventually, ip, needs, needsRoot, projectPath } from "../support/index.js";

const needsPair = { ...needsCluster, ...needsRoot, ...needs("keepalived"), ...needs("curl") };
const SHARED = "192.168.1.1";
const SITES = ["203.0.113.10", "2001:db8:3::10"];

function startKeepalived(t, host) {
  // It keeps files in /run, and its children would outlive it.
  const apart = ["unshare", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"];
  const command = ["keepalived", "--dont-fork", "--log-console", "--no-syslog", "--vrrp"];
  const file = `--use-file=${projectPath("deploy/cluster/keepalived.conf")}`;
  return host.start(t, [...apart, "sh", "-c", 'mount -t tmpfs run /run && exec "$@"', "sh", ...command, file]);
}

test("when one gateway of a pair stops or dies, new connections go through the other", needsPair, async (t) => {
  const { front: client, gateways, gatewayFor } = await createCluster(t, "192.168.1");
  await ip(client, [
    ...[`route add default via ${SHARED}`, "address add fd00:1::10/64 dev lan0 nodad"],
    "route add ::/0 via fe80::1 dev lan0",
  ]);
  for (const gateway of gateways) await ip(gateway, ["route add fd00:1::/64 dev lan0"]);
  const turnouts = await Promise.all(gateways.map((gateway) => gateway.serve()));
  const keepers = gateways.map((gateway) => startKeepalived(t, gateway));
  for (const keeper of keepers) await keeper.waitForLog("VRRP_Script(turnout_ready) succeeded");
  const carries = async (index) => {
    for (const host of SITES) {
      const what = () => `gateway ${index} to carry ${host}: ${keepers.join("\n")}`;
      await eventually(async () => (await gatewayFor(client, { host })) === index, what, 90_000);
    }
  };
  const holders = async () => {
    const lists = await Promise.all(gateways.map((gateway) => gateway.must(["ip", "address"])));
    return lists.flatMap((list, index) => (list.includes(` ${SHARED}/`) ? index : []));
  };
  const [first] = await eventually(() => holders().then((found) => found.length === 1 && found));
  const second = 1 - first;

  turnouts[first].signal("SIGTERM");
  await turnouts[first].exited;
  await carries(second);

  await turnouts[second].kill();
  await keepers[second].waitUntil(() => /to 50$/.test(keepers[second].lines("effective priority").at(-1)), "a fall");
  await eventually(async () => (await holders()).length === 1);
  await gateways[first].serve();
  await carries(first);
  for (const keeper of keepers) assert.deepEqual(keeper.lines(/Line \d+|SECURITY|Unsafe/), []);
});
