// What the settings ask of this host: a privilege, threads and descriptors.
import { SettingsError } from "../config/settings-error.js";
import { SystemFailure } from "../net/errno.js";
import { messageOf } from "../net/failure.js";
import { checkMark, descriptorLimit } from "../net/host.js";
import { defaultThreadCount, descriptorsOfThreads, startThreads } from "../net/threads.js";
import { log } from "../observe/log.js";

/** For pipes, probes, hedges, warm connections, statistics and Node itself. */
const MOST_RESERVED_DESCRIPTORS = 512;

/** Throws a `SettingsError` now, rather than let every connection fail later. */
export function requireMark(mark: number): void {
  try {
    if (mark !== 0) checkMark(mark);
  } catch (error) {
    if (!(error instanceof SystemFailure) || error.code !== "EPERM") throw error;
    throw new SettingsError("--mark needs CAP_NET_ADMIN; grant it (AmbientCapabilities= in the unit), or run as root");
  }
}

/** Only a number that the user chose is insisted on: the gateway works with fewer, or with none. */
export function requireThreads(chosen: number | undefined): void {
  try {
    startThreads(chosen ?? defaultThreadCount());
  } catch (error) {
    const fix = "lower --threads, or raise the limits on tasks (TasksMax) and descriptors (LimitNOFILE)";
    const problem = `cannot start all the threads that relay: ${messageOf(error)}; ${fix}`;
    if (chosen !== undefined) throw new SettingsError(problem);
    log.warn(problem);
  }
}

export function affordableConnections(): number {
  const limit = descriptorLimit();
  const inUse = 24 + descriptorsOfThreads();
  return Math.max(1, Math.floor((limit - inUse - Math.min(limit / 4, MOST_RESERVED_DESCRIPTORS)) / 2));
}
