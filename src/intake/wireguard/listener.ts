// `wg://ADDRESS?config=FILE`: a WireGuard interface in a namespace that captures everything. The host has no route to
// the peers, and they have no way to the host or to each other but the ordinary path.
import { DNS_PORT, type Endpoint, formatDestination } from "../../net/address.js";
import { messageOf } from "../../net/failure.js";
import { Prefix } from "../../net/ip.js";
import { UdpSocket } from "../../net/udp/socket.js";
import { log } from "../../observe/log.js";
import { CAPTURE_PORT, CaptureSpace } from "../../system/capture/space.js";
import { chooseListeningEngine } from "../../system/wireguard-needs.js";
import type { Device } from "../../upstream/wireguard/file.js";
import { type Purpose, Tunnel, type TunnelSettings } from "../../upstream/wireguard/tunnel.js";
import { identityOf } from "../../upstream/wireguard/tunnels.js";
import { ANY_RESOLVER } from "../dns.js";
import type { Gate, Listener, Scheme } from "../listener.js";
import { refusal } from "../refusal.js";
import { capture } from "../tproxy.js";
import { Callers } from "./callers.js";
import { changedHands } from "./owners.js";
import { readSettings } from "./settings.js";

const LOOP_FIX = "the routes lead that into its own wg:// listener. A peer's file is for another host";

export const wireGuard: Scheme<TunnelSettings> = {
  configure: readSettings,
  markOf: ({ device }) => device.mark,
  verify: async ({ engine }) => void (await chooseListeningEngine(engine)),
  async open(gate) {
    await chooseListeningEngine(gate.own.engine);
    // The engine would not say as plainly why it cannot have the port.
    UdpSocket.listen(gate.at, () => {}).close();
    const space = await CaptureSpace.create();
    try {
      return new WireGuardListener(gate, space);
    } catch (error) {
      space.close();
      throw error;
    }
  },
};

class WireGuardListener implements Listener {
  private readonly gate: Gate<TunnelSettings>;
  private readonly space: CaptureSpace;
  private readonly captured: Listener;
  private tunnel: Tunnel | undefined = undefined;
  private callers: Callers | undefined = undefined;

  constructor(gate: Gate<TunnelSettings>, space: CaptureSpace) {
    this.gate = gate;
    this.space = space;
    this.captured = capture(gate, {
      at: { host: gate.at.host, port: CAPTURE_PORT },
      namespace: space.namespace,
      loopFix: LOOP_FIX,
      bars: (from, to) => isBarred(gate.own.device, from, to),
      adapt: (flow, to) => ({
        ...flow,
        reach: "remote",
        destination: isNameServer(gate.own.device, to) ? ANY_RESOLVER : to,
      }),
    });
  }

  start(): Promise<void> {
    this.tunnel = new Tunnel(this.gate.own, this.purpose(), Promise.resolve());
    this.tunnel.users++;
    return this.tunnel.ready;
  }

  reloaded(): void {
    const { tunnel, callers } = this;
    const settings = this.gate.own;
    if (!tunnel || identityOf(tunnel.settings) === identityOf(settings)) return;
    const isRevoked = changedHands(tunnel.settings.device, settings.device);
    const cut = (): void => this.gate.cutFlows(isRevoked);
    // Now, while a reset can still reach the peer, and again for what it opens until the engine has dropped it.
    cut();
    if (!tunnel.isUp || interfaceOf(tunnel.settings) !== interfaceOf(settings)) {
      return void tunnel.change(settings).then(cut);
    }
    tunnel.settings = settings;
    callers?.sync().then(
      () => {
        cut();
        log.info(`WireGuard ${settings.path}: its peers are now ${settings.device.peers.length}`);
      },
      (error: unknown) => {
        // A peer that was removed must not stay because of this.
        if (tunnel.isOver || this.callers !== callers) return cut();
        log.warn(`WireGuard ${settings.path}: cannot change the peers (${messageOf(error)}), so it starts again`);
        void tunnel.change(this.gate.own).then(cut);
      },
    );
  }

  close(): void {
    this.captured.close();
  }

  async finish(deadline: number): Promise<void> {
    // The kernel still holds the last bytes of connections that have finished, and needs the engine for them.
    if (this.tunnel?.isUp) await this.space.settle(deadline);
    this.tunnel?.end();
    await this.tunnel?.gone;
    this.space.close();
  }

  private purpose(): Purpose {
    const { space, gate } = this;
    return {
      makeNamespace: async () => space.namespace,
      wire: async (engine, _, { addresses }) =>
        space.takeArrivals(engine.device, { ipv6: true, pingable: addresses.map(({ ip }) => ip) }),
      peersOf: (_, engine) => {
        const callers = new Callers(engine, () => gate.own.device, this.callers?.whereabouts() ?? new Map());
        this.callers = callers;
        return callers;
      },
    };
  }
}

function interfaceOf({ engine, device }: TunnelSettings): string {
  return identityOf({ engine, device: { ...device, peers: [] } });
}

function isNameServer({ addresses }: Device, { host, port }: Endpoint): boolean {
  return port === DNS_PORT && addresses.some(({ ip }) => ip.equals(host));
}

/** On the ordinary path such an address would be some stranger's, on the network of this host or of an upstream. */
function isBarred(device: Device, from: Endpoint, to: Endpoint): boolean {
  const isInside = device.addresses.some(({ ip, length }) => new Prefix(ip, length).contains(to.host));
  if (!isInside || isNameServer(device, to)) return false;
  const why = "the tunnel's own network has only DNS and ping, at the gateway's Address";
  refusal("between-peers", `refused to connect the WireGuard peer ${from.host} to ${formatDestination(to)}; ${why}`);
  return true;
}
