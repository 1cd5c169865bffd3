import type { Settings } from "../config/options.js";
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
