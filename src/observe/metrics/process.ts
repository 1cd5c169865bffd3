// Not prom-client's default metrics, whose event-loop monitor wakes the process every 10 ms for ever after.
import { readdirSync, statSync } from "node:fs";
import { descriptorLimit } from "../../net/host.js";
import { VERSION } from "../version.js";
import { counter, type Family, gauge, type Sample } from "./family.js";

export function processFamilies(): Family[] {
  const { user, system } = process.cpuUsage();
  const busyMs = performance.eventLoopUtilization().active;
  return [
    gauge("turnout_build_info", "Always 1.", [
      { labels: { version: VERSION, node_version: process.versions.node }, value: 1 },
    ]),
    counter("turnout_event_loop_busy_seconds", "Time that the main thread was not waiting.", Math.round(busyMs) / 1000),
    counter("process_cpu_seconds", "User and system time, over all threads.", (user + system) / 1e6),
    gauge("process_resident_memory_bytes", "Resident memory.", ifReadable(process.memoryUsage.rss)),
    gauge("process_open_fds", "Open descriptors.", ifReadable(countDescriptors)),
    gauge("process_max_fds", "The limit on descriptors.", descriptorLimit()),
    gauge("process_start_time_seconds", "When the process began.", Math.round(performance.timeOrigin) / 1000),
  ];
}

/** Since Linux 6.2 the folder's size is the count, which spares listing tens of thousands. */
function countDescriptors(): number {
  const listingItself = 1;
  return statSync("/proc/self/fd").size || readdirSync("/proc/self/fd").length - listingItself;
}

/** Reading /proc takes a descriptor, and the other metrics matter most when none is left. */
function ifReadable(read: () => number): number | Sample[] {
  try {
    return read();
  } catch {
    return [];
  }
}
