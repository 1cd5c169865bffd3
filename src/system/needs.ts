// What other programs need of this host. Each error names what is missing and the command that mends it.
import { type Capability, passesOnCapability } from "./capabilities.js";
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

export function requireTools(subject: string, ...tools: Array<keyof typeof PACKAGES>): void {
  const missing = tools.filter((tool) => !hasTool(tool));
  if (missing.length === 0) return;
  const packages = [...new Set(missing.map((tool) => PACKAGES[tool]))];
  throw new Error(`${subject} needs ${missing.join(", ")}; run "apt install ${packages.join(" ")}"`);
}

export function requireCapabilities(subject: string, unitFix: string, ...names: Capability[]): void {
  const missing = names.filter((name) => !passesOnCapability(name));
  if (missing.length === 0) return;
  const flags = missing.map((name) => `--cap-add ${name.slice("CAP_".length)}`).join(" ");
  throw new Error(`${subject} needs ${missing.join(" and ")}; use sudo, give a container "${flags}", or ${unitFix}`);
}
