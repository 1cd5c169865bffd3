// With whichever engine this host gives Turnout. The server is always wireguard-go.
import { upstreamContract } from "../support/contract.js";
import { tempFile } from "../support/index.js";
import { udpContract } from "../support/udp-contract.js";
import { keyPair, needsWireGuard, startWireGuard } from "../support/wireguard.js";

async function startPeer(t, lab) {
  const server = await startWireGuard(t, { on: lab.origin });
  await lab.gateway.must(["ip", "route", "add", "unreachable", lab.site.ip4]);
  const linesFor = (own) => [`url = wireguard://${tempFile(t, "wg0.conf", server.file(own))}`];
  // Starting a tunnel takes a dozen programs, which a busy machine can stretch past the default wait.
  const lines = [...linesFor({}), "max wait = 20"];
  return { lines, wrongPassword: linesFor({ PrivateKey: keyPair().secret }), restart: server.restart };
}

upstreamContract("wireguard to wireguard-go", needsWireGuard, startPeer);
udpContract("wireguard to wireguard-go", needsWireGuard, startPeer);
