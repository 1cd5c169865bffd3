import { readFileSync } from "node:fs";
import { needs } from "./needs.js";

/** A sanitizer reserves terabytes. */
const isSanitized = /\/lib[at]san\./.test(readFileSync("/proc/self/maps", "latin1"));

/** A `wrapper` under which a gateway that hoards memory dies. Stacks count, so the threads are not left to the cores. */
export const MEMORY_CAP = ["env", "TURNOUT_THREADS=2", ...(isSanitized ? [] : ["prlimit", `--data=${768 << 20}`])];
export const needsMemoryCap = needs("prlimit", "util-linux");

/** Options for a test that opens so many descriptors. */
export function needsDescriptors(count) {
  const limit = Number(/^Max open files +(\d+)/m.exec(readFileSync("/proc/self/limits", "latin1"))[1]);
  return limit < count ? { skip: `needs a hard limit of ${count} descriptors` } : {};
}
