import type { Settings } from "../config/options.js";
import { counted } from "../config/wording.js";
import type { Gateway } from "./gateway.js";

export interface ReloadOutcome {
  readonly time: number;
  readonly failed: boolean;
  readonly message: string;
  readonly warnings: readonly string[];
}

/** What the API's routes may use of the running service. */
export interface Controlled {
  readonly gateway: Gateway;
  /** The settings that it started with, of which some outlast a reload. */
  readonly started: Settings;
  readonly state: "starting" | "serving" | "reloading" | "draining";
  readonly lastReload: ReloadOutcome | undefined;
  /** As SIGHUP. Never rejects. */
  reload(): Promise<ReloadOutcome>;
  /** As SIGTERM. */
  stop(): void;
}

/** What a call of `stop` would do now. */
export function describeStop({ gateway: { connections, udpFlows, router }, state }: Controlled): string {
  // UDP flows, and the connections that only serve them, end at once.
  const open = counted(Math.max(0, connections.size - udpFlows.size - connections.staying.size), "open connection");
  const seconds = router.config.settings.drainMs / 1000;
  return `stopping: ${state === "draining" ? "cutting" : `waiting up to ${seconds} s for`} ${open}`;
}
