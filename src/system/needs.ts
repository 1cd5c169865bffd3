// What other programs need of this host. Each error names what is missing and the command that mends it.
import { readFileSync } from "node:fs";
import { hasTool } from "./tools.js";

const PACKAGES = {
  ip: "iproute2",
  nft: "nftables",
  wg: "wireguard-tools",
  nsenter: "util-linux",
  "wireguard-go": "wireguard-go",
  setpriv: "util-linux",
  unshare: "util-linux",
  mount: "mount",
} as const;
const CAPABILITY_BITS = { CAP_NET_ADMIN: 12n, CAP_NET_RAW: 13n, CAP_SYS_CHROOT: 18n, CAP_SYS_ADMIN: 21n } as const;

export function requireTools(subject: string, ...tools: Array<keyof typeof PACKAGES>): void {
  const missing = tools.filter((tool) => !hasTool(tool));
  if (missing.length === 0) return;
  const packages = [...new Set(missing.map((tool) => PACKAGES[tool]))];
  throw new Error(`${subject} needs ${missing.join(", ")}; run "apt install ${packages.join(" ")}"`);
}

export function requireCapabilities(
  subject: string,
  unitFix: string,
  ...names: Array<keyof typeof CAPABILITY_BITS>
): void {
  // The tools need them too, and only root's children or ambient capabilities pass them on.
  const set = process.geteuid?.() === 0 ? /^CapEff:\s*(\w+)/m : /^CapAmb:\s*(\w+)/m;
  const held = BigInt(`0x${set.exec(readFileSync("/proc/self/status", "latin1"))?.[1] ?? 0}`);
  const missing = names.filter((name) => ((held >> CAPABILITY_BITS[name]) & 1n) === 0n);
  if (missing.length === 0) return;
  const flags = missing.map((name) => `--cap-add ${name.slice("CAP_".length)}`).join(" ");
  throw new Error(`${subject} needs ${missing.join(" and ")}; use sudo, give a container "${flags}", or ${unitFix}`);
}
