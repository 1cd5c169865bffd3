import { readFileSync } from "node:fs";
import { join } from "node:path";
import { tempDir } from "./files.js";
import { freePort, local } from "./host.js";
import { needs } from "./needs.js";

export const needsNotifySocket = needs("socat");

/** Plays systemd's end of NOTIFY_SOCKET. `address` is the variable's value, and `messages()` the datagrams so far. */
export async function startNotifySocket(owner, { abstract = false } = {}) {
  const name = abstract ? `turnout-test-${freePort()}` : join(tempDir(owner), "notify");
  const address = abstract ? `@${name}` : name;
  // With -x, socat logs each datagram as a line of hex, which keeps them apart.
  const socat = local.start(owner, [
    "socat",
    "-u",
    "-x",
    `${abstract ? "ABSTRACT" : "UNIX"}-RECV:${name}`,
    "/dev/null",
  ]);
  await socat.waitUntil(() => readFileSync("/proc/net/unix", "utf8").includes(address), "a bound socket");
  const messages = () => socat.lines(/^ /).map((hex) => String(Buffer.from(hex.replaceAll(" ", ""), "hex")));
  return { address, messages };
}
