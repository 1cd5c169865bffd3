// A server keeps one session for each key, and a port has one owner. So a tunnel that a reload has left to finish its
// flows cannot always run beside its successor.
import { setTimeout as sleep } from "node:timers/promises";
import { formatDestination } from "../../net/address.js";
import type { Names } from "../upstream.js";
import type { Device, Peer } from "./file.js";
import { outbound } from "./outbound.js";
import { Tunnel, type TunnelSettings } from "./tunnel.js";

const LONGEST_FAREWELL_MS = 3000;
const FAREWELL_POLL_MS = 100;

const tunnels = new Set<Tunnel>();

/** A running tunnel, or a new one. One that `isLate` has been replaced, and takes nothing from its successor. */
export function tunnelFor(settings: TunnelSettings, names: Names, isLate: boolean): Tunnel {
  const running = [...tunnels].filter(({ isOver }) => !isOver);
  const same = running.find((tunnel) => identityOf(tunnel.settings) === identityOf(settings));
  if (same) return same;
  const { device } = settings;
  const rivals = running.filter(
    (tunnel) => (isLate || tunnel.users === 0) && sharesPeer(tunnel.settings.device, device),
  );
  // Some providers give many servers one key.
  const rival = rivals.find((tunnel) => sharesPeer(tunnel.settings.device, device, endpointOf)) ?? rivals[0];
  if (rival && isLate) return rival;

  const portIsFree = vacate(device.listenPort, rival);
  if (rival) {
    // In the same namespace, flows go on if their address does.
    void rival.change(settings, portIsFree);
    return rival;
  }
  const tunnel = new Tunnel(settings, outbound(names), portIsFree);
  if (!process.listeners("beforeExit").includes(farewell)) process.once("beforeExit", farewell);
  tunnels.add(tunnel);
  void tunnel.gone.then(() => tunnels.delete(tunnel));
  return tunnel;
}

/** Moves unused tunnels to other ports, where their peers follow them. */
function vacate(port: number, except: Tunnel | undefined): Promise<unknown> {
  const holders = [...tunnels].filter((tunnel) => port !== 0 && tunnel.settings.device.listenPort === port);
  return Promise.all(
    holders.map((tunnel) => {
      const { settings, users, isOver, gone } = tunnel;
      if (isOver) return gone;
      if (tunnel === except || users > 0) return undefined;
      return tunnel.change({ ...settings, device: { ...settings.device, listenPort: 0 } });
    }),
  );
}

function sharesPeer(a: Device, b: Device, alsoBy: (peer: Peer) => unknown = () => 0): boolean {
  const isShared = (peer: Peer): boolean =>
    b.peers.some((other) => other.publicKey === peer.publicKey && alsoBy(other) === alsoBy(peer));
  return a.privateKey === b.privateKey && a.peers.some(isShared);
}

function endpointOf({ endpoint }: Peer): string | undefined {
  return endpoint && formatDestination(endpoint);
}

/** Upstreams with the same one share a tunnel. It holds the keys. */
export function identityOf({ engine, device }: Omit<TunnelSettings, "path">): string {
  return JSON.stringify([engine, device]);
}

/** The engines end with this process, and closed sockets may still have bytes or a reset to deliver. */
async function farewell(): Promise<void> {
  for (let waited = 0; waited < LONGEST_FAREWELL_MS && tunnels.size > 0; waited += FAREWELL_POLL_MS) {
    await sleep(FAREWELL_POLL_MS);
  }
  for (const tunnel of tunnels) tunnel.end();
}
