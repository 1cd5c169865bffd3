import type { Endpoint } from "../net/address.js";
import { messageOf } from "../net/failure.js";
import { lazyServer } from "./http-server.js";
import { log } from "./log.js";
import { type AddApi, createApp } from "./stats-app.js";
import { listen } from "./stats-listen.js";
import { Throughput } from "./throughput.js";
import type { StatsSource } from "./view.js";

const SAMPLE_MS = 1000;

export interface StatsServer {
  /** Ends its connections too, and removes its Unix socket. */
  close(): Promise<void>;
}

/** Serves statistics on an address, or on the Unix socket at a path. Rejects with cause and fix. */
export async function startStatsServer(
  bind: Endpoint | string,
  source: StatsSource,
  addApi?: AddApi,
): Promise<StatsServer> {
  const throughput = new Throughput();
  const server = lazyServer(() => createApp(source, throughput, addApi), report);
  await listen(server, bind);
  // Failing to accept, as when descriptors run out, would otherwise end the process.
  server.on("error", report);

  function sample(): void {
    const now = performance.now();
    for (const { counters } of source.upstreams()) throughput.sample(counters.traffic, now);
    throughput.sample(source.direct.traffic, now);
  }
  sample();
  const sampler = setInterval(sample, SAMPLE_MS).unref();

  return {
    close() {
      clearInterval(sampler);
      return new Promise((resolve) => server.close(() => resolve()).closeAllConnections());
    },
  };
}

function report(error: unknown): void {
  log.limited("warn", "statistics", `Cannot answer for statistics: ${messageOf(error)}`);
}
