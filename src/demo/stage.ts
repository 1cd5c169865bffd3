import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { get } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { type Config, loadConfig } from "../config/config.js";
import { serve } from "../gateway/serve.js";
import { freePort, LOOPBACK } from "./loopback.js";
import { PROBE_TARGET, RULES, startWorld } from "./world.js";

const PATIENCE_MS = 20_000;

export interface Stage {
  readonly port: number;
  readonly statistics: string;
  readonly token: string;
  /** Aborted once a signal has stopped the gateway. */
  readonly running: AbortSignal;
}

/** Runs the real gateway in this process, in front of the demo's upstreams. Resolves once it has probed them. */
export async function startStage(): Promise<Stage> {
  const list = await startWorld();
  const port = await freePort(2080);
  const statsAddress = `${LOOPBACK}:${await freePort(2081)}`;
  const token = randomBytes(16).toString("hex");
  const files = { TURNOUT_LIST: list, TURNOUT_POLICY: RULES, TURNOUT_TOKEN_FILE: token };
  const config = await configure(files, {
    TURNOUT_HOST: LOOPBACK,
    TURNOUT_PORT: String(port),
    TURNOUT_STATS_BIND: statsAddress,
    TURNOUT_TEST_DNS: `${PROBE_TARGET.address}:${PROBE_TARGET.port}`,
    TURNOUT_PROBE: "5",
    TURNOUT_SNIFF: "80",
    TURNOUT_DRAIN: "1",
    TURNOUT_LOG_LEVEL: "warn",
  });
  const running = new AbortController();
  const stopped = serve(async () => config).finally(() => running.abort());
  const statistics = `http://${statsAddress}/`;
  await Promise.race([stopped, untilProbed(statistics, running.signal)]);
  return { port, statistics, token, running: running.signal };
}

/**
 * Reads `settings` in place of the environment, where the user may keep those of a real gateway. `files` has the text
 * for each setting that names a file.
 */
async function configure(files: Record<string, string>, settings: Record<string, string>): Promise<Config> {
  const folder = mkdtempSync(join(tmpdir(), "turnout-demo-"));
  try {
    const paths = Object.entries(files).map(([setting, text]) => {
      const path = join(folder, setting.replace("TURNOUT_", "").toLowerCase());
      writeFileSync(path, text, { mode: 0o600 });
      return [setting, path];
    });
    return await loadConfig(new Map(), { ...settings, ...Object.fromEntries(paths) });
  } finally {
    rmSync(folder, { recursive: true });
  }
}

async function untilProbed(statistics: string, running: AbortSignal): Promise<void> {
  const deadline = performance.now() + PATIENCE_MS;
  // The request fails until the gateway listens.
  while (!running.aborted && performance.now() < deadline && !(await isProbed(statistics).catch(() => false))) {
    await sleep(50);
  }
}

async function isProbed(statistics: string): Promise<boolean> {
  // Not fetch, which takes so long to load that the probes under way would be mistimed.
  const [response] = await once(get(`${statistics}status`), "response");
  const { servers } = (await json(response)) as { servers: Array<{ server: { status: { delay: unknown } } }> };
  return servers.length > 0 && servers.every(({ server }) => server.status.delay !== "Unknown");
}
