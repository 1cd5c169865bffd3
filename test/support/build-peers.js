// Builds the peers in test/peers into the user's cache. It needs the network, so it runs before any sandbox starts.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join } from "node:path";

const SOURCE = join(import.meta.dirname, "../peers/quic-go");
const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "turnout-test");

const digest = createHash("sha256");
for (const name of readdirSync(SOURCE).sort()) digest.update(readFileSync(join(SOURCE, name)));

/** Named after its sources, so that no stale build is ever used. */
export const QUIC_GO = join(CACHE, `quic-go-${digest.digest("hex").slice(0, 16)}`);

/** Without a Go that can build it, the tests that need the peer skip. */
export function buildPeers() {
  if (existsSync(QUIC_GO) || process.env.TEST_SANDBOX) return;
  mkdirSync(dirname(QUIC_GO), { recursive: true });
  const unfinished = `${QUIC_GO}.${process.pid}`;
  const build = ["build", "-buildvcs=false", "-o", unfinished, "."];
  if (spawnSync("go", build, { cwd: SOURCE, stdio: ["ignore", 2, 2] }).status === 0) renameSync(unfinished, QUIC_GO);
}

if (process.argv[1] === import.meta.filename) buildPeers();
