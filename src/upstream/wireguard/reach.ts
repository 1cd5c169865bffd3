import { type Ip, Prefix } from "../../net/ip.js";
import type { Device } from "./file.js";

/** Inside the tunnel's namespace these would lead nowhere but back into it. */
const NEVER = ["127.0.0.0/8", "0.0.0.0/8", "::/127"].flatMap((text) => Prefix.parse(text) ?? []);

/** The addresses that a tunnel carries: its peers' AllowedIPs, in the families that it has an address of. */
export class Reach {
  readonly families: ReadonlyArray<4 | 6>;
  /** Whether it is a way to the whole Internet. */
  readonly isDefaultRoute: boolean;
  /** By length, because files that leave out a country list thousands. */
  private readonly networks = { 4: new Map<number, Set<string>>(), 6: new Map<number, Set<string>>() } as const;

  constructor({ addresses, peers }: Pick<Device, "addresses" | "peers">) {
    const allowed = peers
      .flatMap((peer) => peer.allowed)
      .filter(({ network }) => addresses.some(({ ip }) => ip.family === network.family));
    for (const { network, length } of allowed) {
      const byLength = this.networks[network.family];
      byLength.set(length, (byLength.get(length) ?? new Set<string>()).add(keyOf(network)));
    }
    this.families = ([4, 6] as const).filter((family) => this.networks[family].size > 0);
    this.isDefaultRoute = allowed.some(({ length }) => length <= 1);
  }

  has(ip: Ip): boolean {
    if (NEVER.some((prefix) => prefix.contains(ip))) return false;
    for (const [length, networks] of this.networks[ip.family]) if (networks.has(keyOf(ip.masked(length)))) return true;
    return false;
  }
}

function keyOf({ w0, w1, w2, w3 }: Ip): string {
  return `${w0} ${w1} ${w2} ${w3}`;
}
