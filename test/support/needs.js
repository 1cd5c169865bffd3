import { existsSync } from "node:fs";
import { join } from "node:path";
import { sandboxed } from "./sandbox.js";

/** Test options that skip where `tool` is missing: `test(name, { ...needs("nft", "nftables"), ...needsSandbox }, fn)`. */
export function needs(tool, debianPackage = tool) {
  const found = process.env.PATH.split(":").some((folder) => existsSync(join(folder, tool)));
  return found ? {} : { skip: `needs ${tool}: apt install ${debianPackage}` };
}

/** Test options for whatever uses a lab, a fixed port, the firewall or name lookups. */
export const needsSandbox = {
  ...(sandboxed ? {} : { skip: "needs root or user namespaces" }),
  ...needs("ip", "iproute2"),
  ...needs("unshare", "util-linux"),
};
