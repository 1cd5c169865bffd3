import { SystemFailure } from "../../net/errno.js";
import { describeInterface, hasInterface, Tun, tellKernel } from "../../net/links.js";
import { linkUp, NETLINK_ROUTE } from "../../protocol/netlink/routing.js";

const USUAL_MTU = 1500;
const NO_DEVICE = '/dev/net/tun is missing; run "modprobe tun", or give a container "--device /dev/net/tun"';
const PROBLEMS: Readonly<Record<string, string>> = {
  ENOENT: NO_DEVICE,
  ENODEV: NO_DEVICE,
  EACCES: 'this user may not open /dev/net/tun; run "chmod 666 /dev/net/tun", as most systems have it',
  EPERM:
    "it needs CAP_NET_ADMIN and the use of /dev/net/tun (DeviceAllow= in the unit); grant those, or have root run " +
    '"ip tuntap add NAME mode tun user USER" and bring that interface up with its MTU',
  EBUSY: "another program has that interface open; stop it, or give --tun another name",
  EINVAL: "an interface of another kind has that name; give --tun another",
};

/** Runs what opens or changes a TUN interface, and gives its failure a cause and a fix. */
export function explainingTun<T>(action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof SystemFailure)) throw error;
    throw new Error(PROBLEMS[error.code] ?? `cannot use a TUN interface: ${error.message}`);
  }
}

/** The user's interface, by its name or its descriptor. Only one that is named is changed. */
export function openUsersTun(device: string | number, mtu: number | undefined): { tun: Tun; mtu: number } {
  if (typeof device === "number") {
    const tun = adopt(device);
    // It may be in another namespace.
    return { tun, mtu: mtu ?? (hasInterface(tun.name) ? mtuOf(tun) : USUAL_MTU) };
  }
  const tun = explainingTun(() => Tun.open(device));
  try {
    const now = describeInterface(device);
    const needsChange = !now.up || now.mtu !== (mtu ?? now.mtu);
    if (needsChange) explainingTun(() => tellKernel(NETLINK_ROUTE, linkUp(now.index, { mtu })));
    return { tun, mtu: mtuOf(tun) };
  } catch (error) {
    tun.release();
    throw error;
  }
}

/** Below 1280 the other interface would have no IPv6. */
function mtuOf({ name }: Tun): number {
  return Math.max(1280, describeInterface(name).mtu);
}

function adopt(fd: number): Tun {
  try {
    return Tun.adopt(fd);
  } catch {
    throw new Error(`descriptor ${fd} is not an open TUN interface; give --tun-fd one that this process inherits`);
  }
}
