import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { projectPath } from "./files.js";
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

/** False in a user namespace, which has no other user to switch to. */
export const isTrueRoot = /^\s*0\s+0\s+4294967295/.test(readFileSync("/proc/self/uid_map", "utf8"));
export const needsRoot = isTrueRoot ? {} : { skip: "needs root" };

export const asUser = (id) => ["setpriv", `--reuid=${id}`, `--regid=${id}`, "--clear-groups"];
export const AS_NOBODY = asUser(65534);

/** Test options for running this clone's Turnout as another user. */
export function needsOpenClone() {
  const [command, ...trial] = [...AS_NOBODY, process.execPath, projectPath("bin/turnout.js"), "--version"];
  return spawnSync(command, trial).status === 0 ? {} : { skip: "needs root, and a clone that all users can read" };
}
