import type { Ip } from "../../net/ip.js";
import type { Device } from "../../upstream/wireguard/file.js";

/** Tells which inner addresses are no longer the same peer's. One that has passed to another peer is among them. */
export function changedHands(before: Device, after: Device): (address: Ip) => boolean {
  const known = new Map<string, boolean>();
  return (address) => {
    const key = String(address);
    const hasChanged = known.get(key) ?? ownerOf(before, address) !== ownerOf(after, address);
    known.set(key, hasChanged);
    return hasChanged;
  };
}

/** The public key of the peer with the longest prefix, as the engine has it. */
function ownerOf({ peers }: Device, address: Ip): string | undefined {
  let owner: string | undefined;
  let longest = -1;
  for (const { publicKey, allowed } of peers) {
    for (const prefix of allowed) {
      if (prefix.length > longest && prefix.contains(address)) [owner, longest] = [publicKey, prefix.length];
    }
  }
  return owner;
}
