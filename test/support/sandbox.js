// Importing this starts the program again in network, mount and process namespaces of its own. There every port is
// free, no packet or name lookup can leave, and no process or temporary file outlives the program, however it ends.
import { spawnSync } from "node:child_process";
import { appendFileSync } from "node:fs";
import { join } from "node:path";

const launcher = [
  ...["--pdeathsig", "KILL", "unshare"],
  ...(process.getuid() === 0 ? [] : ["--map-root-user"]),
  ...["--net", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child"],
  ...["sh", join(import.meta.dirname, "sandbox.sh")],
];

/** False where the machine allows no namespaces. */
export const sandboxed = process.env.TEST_SANDBOX !== undefined;

if (!sandboxed && !process.execArgv.includes("--test")) {
  process.env.PATH += ":/usr/sbin:/sbin";
  // The user's own settings must not steer a test.
  for (const name of Object.keys(process.env))
    if (/^TURNOUT_|^NODE_EXTRA_CA_CERTS$|^(https?|all|no)_proxy$/i.test(name)) delete process.env[name];
  if (spawnSync("setpriv", [...launcher, "true"]).status === 0) {
    const again = [process.execPath, ...process.execArgv, ...process.argv.slice(1)];
    process.exit(spawnSync("setpriv", [...launcher, ...again], { stdio: "inherit" }).status ?? 1);
  }
}

/** Makes `name` resolve to `addresses`, on every host of this sandbox. */
export function defineName(name, ...addresses) {
  appendFileSync(join(process.env.TEST_SANDBOX, "hosts"), addresses.map((address) => `${address} ${name}\n`).join(""));
}
