// The server of the runnel-rs crate.
import { existsSync } from "node:fs";
import { RUNNEL } from "./build-peers.js";
import { tempDir } from "./files.js";
import { formatAddress, freePort, local } from "./host.js";

export const needsRunnel = existsSync(RUNNEL) ? {} : { skip: "needs Rust 1.88 or later, and a run of npm test" };

export const RUNNEL_PASSWORD = "s3cret/#@ü";

/**
 * Serves `mode`; the native ones need a `certificate` for runnel.test. `decoy` stands in for its public default.
 * The result's `lines(password)` are the keys of an upstream that uses it.
 */
export async function startRunnel(owner, mode, options = {}) {
  const { on = local, port = freePort(), certificate, decoy = "http://127.0.0.1:9", allowPrivate = true } = options;
  const address = formatAddress(on.ip4, port);
  const tls = mode.startsWith("native-");
  const program = on.start(owner, [
    ...["env", `HOME=${tempDir(owner)}`, RUNNEL, "server", "--mode", mode, "--listen", address],
    ...["--password", RUNNEL_PASSWORD, "--fallback-url", decoy, "--handshake-timeout-secs", "60"],
    ...(allowPrivate ? ["--allow-private-targets"] : []),
    ...(tls ? ["--cert", certificate.cert, "--key", certificate.key] : []),
  ]);
  const listening = async () => (await on.must(["ss", "-Hltn", `sport = :${port}`])) !== "";
  await program.waitUntil(listening, "a listening socket");
  const lines = (password = RUNNEL_PASSWORD, name = "runnel.test") => [
    `url = ${mode}://:${encodeURIComponent(password)}@${address}`,
    ...(tls ? [`tls name = ${name}`, `tls ca = ${certificate.cert}`] : []),
  ];
  return Object.assign(program, { host: on.ip4, port, address, lines });
}
