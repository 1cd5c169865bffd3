// Turnout's tunnel against a bare one that the gateway routes into. wireguard-go is every engine, and on the gateway
// it shares the proxy's core.
import { readFileSync } from "node:fs";
import { formatAddress, freePort, ip, sysctl, tempFile } from "../../support/index.js";
import { INNER, keyPair, needsWireGuard, startWireGuardGo, wgSection } from "../../support/wireguard.js";
import { transportRow } from "./row.js";

/** The load is at both ends, so it asks for an address that it does not have, and the server's host redirects that. */
const FAR = "10.9.1.1";
const BARE = { ip4: "10.9.0.3", ip6: "fd00:9::3" };

const nat = (host, hook, rule) => {
  const chain = `chain nat { type nat hook ${hook} priority 0; ${rule}; }`;
  return host.must(["nft", "-f", "-"], { input: `table ip tunnel {\n${chain}\n}\n` });
};

const row = transportRow({
  name: "wireguard",
  title: "WireGuard",
  rateRatio: 0.9,
  async startServer(owner, { lab: { client: host }, origin, onLoadCore }) {
    // Turnout's namespace has the machine's own congestion control, so the bare tunnel's sender must have it too.
    const congestion = "ipv4/tcp_congestion_control";
    await sysctl(host, congestion, readFileSync(`/proc/sys/net/${congestion}`, "utf8").trim());
    const [server, own, bare, port] = [keyPair(), keyPair(), keyPair(), freePort()];
    const config =
      wgSection("Interface", { PrivateKey: server.secret, ListenPort: port }) +
      wgSection("Peer", { PublicKey: own.public, AllowedIPs: INNER.client.ip4 }) +
      wgSection("Peer", { PublicKey: bare.public, AllowedIPs: BARE.ip4 });
    await startWireGuardGo(owner, host, config, INNER.server, onLoadCore);
    await nat(host, "prerouting", "iifname wg0 meta l4proto tcp redirect");
    const peer = wgSection("Peer", {
      PublicKey: server.public,
      AllowedIPs: FAR,
      Endpoint: formatAddress(host.ip4, port),
    });
    const file = wgSection("Interface", { PrivateKey: own.secret, Address: INNER.client.ip4 }) + peer;
    return {
      url: `wireguard://${tempFile(owner, "wg0.conf", file)}?engine=wireguard-go`,
      destination: { host: FAR, port: origin.port },
      bareConfig: wgSection("Interface", { PrivateKey: bare.secret }) + peer,
    };
  },
  peer: {
    title: "the bare tunnel",
    needs: needsWireGuard,
    async start(owner, { lab: { gateway }, onProxyCore }, { bareConfig }) {
      const { pid } = await startWireGuardGo(owner, gateway, bareConfig, BARE, onProxyCore);
      await ip(gateway, [`route add ${FAR} dev wg0`]);
      await nat(gateway, "postrouting", "oifname wg0 masquerade");
      return { pid, speaks: "nothing" };
    },
  },
});

/** Rates only: one process's CPU time would be Turnout's without its engine, against an engine's. */
const measures = row.measures
  .filter(({ more }) => more)
  .map((rate) => ({ ...rate, label: rate.label.replace("GiB", "MiB"), of: (all) => 1024 * rate.of(all) }));

export const OVER_WIREGUARD = { ...row, measures };
