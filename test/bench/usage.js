// What the kernel says that processes and cores have used.
import { readdirSync, readFileSync } from "node:fs";

const TICKS_PER_SECOND = 100;

const read = (path) => readFileSync(`/proc/${path}`, "utf8");
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

export const residentBytes = (pid) => 1024 * Number(/VmRSS:\s*(\d+)/.exec(read(`${pid}/status`))[1]);

/** The hard limit, which Node raises its own to and passes on. */
export const descriptorLimit = () => Number(/Max open files\s+\d+\s+(\d+)/.exec(read("self/limits"))[1]);

/** The first and the last core that this process may use, which are the least likely to be two halves of one. */
export function pickCores() {
  const cores = /Cpus_allowed_list:\s*(\S+)/.exec(read("self/status"))[1].split(/[-,]/).map(Number);
  return { load: cores[0], proxy: cores.at(-1) };
}

/** User and system time of all threads, from the scheduler's count in nanoseconds. */
export function cpuSeconds(pid) {
  const threads = readdirSync(`/proc/${pid}/task`);
  return sum(threads.map((thread) => Number.parseInt(read(`${pid}/task/${thread}/schedstat`), 10))) / 1e9;
}

function idleSeconds(core) {
  const [, idle, waiting] = new RegExp(`^cpu${core} \\d+ \\d+ \\d+ (\\d+) (\\d+)`, "m").exec(read("stat"));
  return (Number(idle) + Number(waiting)) / TICKS_PER_SECOND;
}

/** For the load to call. `pid` is the proxy's. */
export const usageSoFar = ({ pid, cores }) => ({
  seconds: performance.now() / 1000,
  proxyCpu: cpuSeconds(pid),
  loadCpu: cpuSeconds(process.pid),
  proxyIdle: idleSeconds(cores.proxy),
  loadIdle: idleSeconds(cores.load),
});

export function usageSince(before, watched) {
  return Object.fromEntries(Object.entries(usageSoFar(watched)).map(([key, now]) => [key, now - before[key]]));
}
