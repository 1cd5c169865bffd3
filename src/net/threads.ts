import { addon } from "./addon.js";
import { check } from "./errno.js";
import "./events.js";
import { descriptorLimit } from "./host.js";

export const DESCRIPTORS_PER_THREAD = 4;
/** Unless the user asks for more, they leave fifteen sixteenths of the descriptors to connections. */
const DESCRIPTOR_SHARE = 1 / 16;
const MOST_BY_DEFAULT = 64;

let running = 0;

export function threadCount(): number {
  return running;
}

/** Starts the pump's threads, by default one for each core, unless they are running. Throws a `SystemFailure`. */
export function startThreads(wanted: number | undefined): void {
  const affordable = Math.floor((descriptorLimit() * DESCRIPTOR_SHARE) / DESCRIPTORS_PER_THREAD);
  const cores = process.getBuiltinModule("node:os").availableParallelism();
  const count = wanted ?? Math.min(cores, affordable, MOST_BY_DEFAULT);
  if (running > 0 || count === 0) return;
  check(addon.startThreads(count));
  running = count;
}
