import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { SITE } from "./world.js";

const PATIENCE_MS = 60_000;
// The rules exempt this host's own addresses, so the site gets only a route.
const PREPARE = `ip link set lo up
ip address add 192.0.2.1/32 dev lo
ip route add ${SITE.address} dev lo src 192.0.2.1
nft -f "$1" || { echo "nft could not load the rules" >&2; exit 1; }
exec "$2" "$3"`;

const path = (relative: string): string => fileURLToPath(new URL(relative, import.meta.url));

/**
 * Sends one connection through the example nftables rules to a second gateway. Both are in a private network
 * namespace, so this needs no root and leaves the machine's firewall alone. Returns a line that tells how it went.
 */
export function showRedirect(signal: AbortSignal): Promise<string> {
  const inside = ["sh", "-ec", PREPARE, "sh", path("../../deploy/turnout.nft"), process.execPath, path("./private.js")];
  const options = { env: { PATH: `${process.env.PATH}:/usr/sbin:/sbin` }, timeout: PATIENCE_MS, signal };
  return new Promise((resolve) => {
    execFile("unshare", ["--map-root-user", "--net", ...inside], options, (error, stdout, stderr) => {
      const cause = stderr.split("\n")[0] || error?.message;
      resolve(
        error
          ? `No redirected traffic: that needs nft, ip and user namespaces (${cause}).`
          : `A connection to ${SITE.address}, redirected by nftables in a private namespace, got: ${stdout.trim()}`,
      );
    });
  });
}
