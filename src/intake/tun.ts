// Packets are copied between the user's TUN interface and a second one in a namespace that captures everything.
import { Tun } from "../net/links.js";
import { Siding } from "../net/siding.js";
import { CAPTURE_PORT, CaptureSpace } from "../system/capture/space.js";
import { explainingTun, openUsersTun } from "../system/capture/tun-device.js";
import type { Gate, Listener, Scheme } from "./listener.js";
import { capture } from "./tproxy.js";
import { TunShortcut } from "./udp/tun-shortcut.js";

export interface TunSettings {
  /** A name or a descriptor. */
  readonly device: string | number;
  readonly closes: boolean;
  readonly mtu: number | undefined;
  readonly mss: number | undefined;
  readonly ipv6: boolean;
}

export const tun: Pick<Scheme<TunSettings>, "open"> = {
  async open(gate) {
    const undo: Array<() => unknown> = [];
    const release = async (): Promise<void> => {
      for (const step of undo.splice(0).reverse()) await step();
    };
    try {
      return await assemble(gate, undo, release);
    } catch (error) {
      await release();
      throw error;
    }
  },
};

async function assemble(
  gate: Gate<TunSettings>,
  undo: Array<() => unknown>,
  release: () => Promise<void>,
): Promise<Listener> {
  const { device, closes, mss, ipv6 } = gate.own;
  const { tun: outer, mtu } = openUsersTun(device, gate.own.mtu);
  // Until the listeners are open, a descriptor may be needed for another try.
  let isOpen = false;
  undo.push(() => outer.release(typeof device === "string" || (closes && isOpen)));
  const space = await CaptureSpace.create();
  const { namespace } = space;
  undo.push(() => space.close());
  const inner = explainingTun(() => Tun.open("turnout", outer.framing, namespace));
  undo.push(() => inner.release());
  space.takeArrivals(inner.name, { ipv6, mtu, mss });

  const loopFix =
    `the routes lead that into ${outer.name}. Give that address a route of its own, ` +
    "or start with --mark N and route that mark past the interface, or let --setup do so";
  const siding = new Siding();
  undo.push(() => siding.close());
  const shortcut = new TunShortcut(outer, inner, siding, mtu);
  const listener = capture(gate, { at: { host: gate.at.host, port: CAPTURE_PORT }, namespace, loopFix, shortcut });
  undo.push(() => listener.close());
  let isLost = false;
  undo.push(
    outer.join(inner, siding, () => {
      isLost = true;
      gate.lost(`the TUN interface ${outer.name} has been deleted; restart the gateway to have it again`);
    }),
  );
  isOpen = true;
  return {
    close: () => listener.close(),
    async finish(deadline) {
      // The kernel still holds the last bytes of connections that have finished, and needs the interfaces for them.
      if (!isLost) await space.settle(deadline);
      await release();
    },
  };
}
