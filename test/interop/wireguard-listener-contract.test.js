// One Turnout as the upstream of another, with the files of `turnout wg-pair` as they are.
import { describe } from "node:test";
import { restartable, upstreamContract } from "../support/contract.js";
import { startTurnout } from "../support/index.js";
import { udpContract } from "../support/udp-contract.js";
import { needsWireGuard } from "../support/wireguard.js";
import { pairedFiles } from "../support/wireguard-gateway.js";

async function startPeer(t, { origin, gateway, site }) {
  const { folder, path } = await pairedFiles(t, origin.ip4);
  await gateway.must(["ip", "route", "add", "unreachable", site.ip4]);
  const flags = ["--listen", "wg://:51820?config=wg-gateway.conf", "--allow-direct", "--max-wait", 20];
  const { restart } = await restartable(() => startTurnout(t, flags, { on: origin, cwd: folder, port: null }));
  return { lines: [`url = wireguard://${path("wg-peer1.conf")}`, "max wait = 20"], restart };
}

// Each has a lab of its own, and spends most of its time waiting.
describe("wg:// as an upstream's server", { concurrency: 2 }, () => {
  // As with any capture, the kernel accepts a connection before the gateway has tried the destination.
  upstreamContract("wireguard to Turnout", { ...needsWireGuard, without: ["refusal"] }, startPeer);
  udpContract("wireguard to Turnout", needsWireGuard, startPeer);
});
