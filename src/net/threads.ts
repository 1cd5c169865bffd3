import { addon } from "./addon.js";
import { check } from "./errno.js";
import "./events.js";
import { descriptorLimit } from "./host.js";

const DESCRIPTORS_PER_THREAD = 4;
/** Of the descriptor limit. */
const SHARE_BY_DEFAULT = 1 / 16;
const LARGEST_SHARE = 1 / 2;
const MOST_BY_DEFAULT = 64;

let running = 0;

export function descriptorsOfThreads(): number {
  return running * DESCRIPTORS_PER_THREAD;
}

/** One for each core that this process may run on. */
export function defaultThreadCount(): number {
  const cores = process.getBuiltinModule("node:os").availableParallelism();
  return Math.min(cores, fitting(SHARE_BY_DEFAULT), MOST_BY_DEFAULT);
}

/** Brings the pump's threads up to `count`. If it throws, those that did start go on. */
export function startThreads(count: number): void {
  if (count > fitting(LARGEST_SHARE)) {
    throw new Error(`${count} of them would take over half of the ${descriptorLimit()} descriptors`);
  }
  for (; running < count; running++) check(addon.addThread());
}

function fitting(share: number): number {
  return Math.floor((descriptorLimit() * share) / DESCRIPTORS_PER_THREAD);
}
