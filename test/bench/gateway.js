// Runs contenders on a lab's gateway, behind a real redirect.
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { defer, formatAddress, freePort, inTime, sysctl } from "../support/index.js";

const LONGEST_START_MS = 10_000;

export const onCore = (core) => ["taskset", "--cpu-list", String(core)];

export const withStatistics = () => ({ stats: formatAddress("127.0.0.1", freePort()) });

/** Sends the LAN's TCP to `proxy`, in place of whichever had it. */
export function redirectTo(gateway, proxy) {
  const rules = `
    flush ruleset
    table ip bench {
      chain prerouting {
        type nat hook prerouting priority -100
        iifname "lan0" meta l4proto tcp redirect to :${proxy.port}
      }
    }
  `;
  return gateway.must(["nft", "-f", "-"], { input: rules });
}

/** Among other things, closed connections leave nothing behind: no round pays for another or runs out of ports. */
export async function tuneForLoad({ client, gateway }) {
  for (const host of [client, gateway]) {
    // The one algorithm that every namespace may choose. Where BBR is the default, its pacing would set the rate.
    await sysctl(host, "ipv4/tcp_congestion_control", "reno");
    await sysctl(host, "ipv4/tcp_max_tw_buckets", 0);
    // Up to 60 s, a socket that awaits its peer's FIN would need one of those buckets, and be reset for lack of it.
    await sysctl(host, "ipv4/tcp_fin_timeout", 120);
  }
  // Connection tracking has no settings until a rule has loaded it.
  await redirectTo(gateway, { port: 1 });
  for (const state of ["time_wait", "close"]) await sysctl(gateway, `netfilter/nf_conntrack_tcp_timeout_${state}`, 0);
}

/** Starts `contender` on the proxy's core. The result has its `port`, `startMs`, and its `pid` even under a profiler. */
export async function startProxy(owner, gateway, contender, { row, options, hasBothCores, ...setup }) {
  const port = freePort();
  const { cores } = options;
  const profiled = contender.name === "turnout" && options.wrap.length + options.nodeOptions.length > 0;
  const wrapper = profiled ? [...onCore(cores.load), ...options.wrap] : [];
  const command = [
    ...wrapper,
    ...onCore(hasBothCores ? `${cores.load},${cores.proxy}` : cores.proxy),
    ...contender.command({ owner, port, options, ...setup }),
  ];
  const began = performance.now();
  const program = gateway.start(
    owner,
    command.map((word) => String(word).replaceAll("{row}", row.name)),
  );
  let { pid } = program.child;
  while (contender.listens !== false && program.status === undefined && !isListening(gateway, port)) {
    if (performance.now() - began > LONGEST_START_MS) break;
    await sleep(2);
  }
  const startMs = performance.now() - began;
  await program.waitUntil(async () => {
    if (contender.listens === false) return true;
    pid = Number(/pid=(\d+)/.exec(await gateway.must(["ss", "-Hltnp", `sport = :${port}`]))?.[1]);
    return pid > 0;
  }, "a listening socket");

  defer(owner, async () => {
    const crashed = program.status !== undefined;
    if (profiled && !crashed) {
      // Profiles are written on the way out.
      process.kill(pid, "SIGTERM");
      await inTime(program.exited, `the end of ${program.name}`);
    }
    const lines = program.lines(profiled || crashed ? "" : /\b(warn|error)\b/i);
    for (const line of lines) console.error(`  ${contender.name}: ${line}`);
  });
  return { pid, port, startMs };
}

/** Cheap enough to ask every few milliseconds. */
function isListening(host, port) {
  const entry = new RegExp(`:${port.toString(16).padStart(4, "0")} 0+:0000 0A `, "i");
  return ["tcp", "tcp6"].some((table) => entry.test(readFileSync(`/proc/${host.pid}/net/${table}`, "utf8")));
}
