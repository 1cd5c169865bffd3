// The row on long lists. No peer reads lists, so Turnout is compared with itself without them.
import { readFileSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { eventually, local, tempDir, withOwner } from "../support/index.js";
import { onCore, redirectTo } from "./gateway.js";
import { domainOf, linesOf, prefixOf } from "./list-entries.js";
import { interleave, prepare } from "./stage.js";

const MOST_ROUNDS = 3;
const MIB = 2 ** 20;

const peakBytes = (pid) => 1024 * Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]);

async function run(owner, entrants, options) {
  const { gateway, load, start } = await prepare(owner, LISTS[0], options);
  const [domains, prefixes] = [1_000_000, 100_000].map((count) => Math.round(count * Math.min(options.seconds, 1)));
  const folder = tempDir(owner, {
    domains: linesOf(domains, domainOf),
    prefixes: linesOf(prefixes, prefixOf),
    rules: "dst list domains reject\ndst list prefixes reject\n",
  });
  const [rules, log] = [join(folder, "rules"), join(folder, "log")];

  const timedStart = async (round, contender, flags) => {
    const began = performance.now();
    const proxy = await start(round, contender, { flags });
    return { proxy, ms: performance.now() - began, bytes: peakBytes(proxy.pid) };
  };
  const reloads = () => readFileSync(log, "utf8").split("reloaded:").length;
  const longestWait = async (proxy) => {
    await redirectTo(gateway, proxy);
    await load.call("start", "newConnections", { connections: 1, tls: true });
    await sleep(1000 * options.seconds);
    await load.call("mark");
    const before = reloads();
    for (const name of ["domains", "prefixes"]) utimesSync(join(folder, name), new Date(), new Date());
    process.kill(proxy.pid, "SIGHUP");
    await eventually(() => reloads() > before);
    const { longestMs } = await load.call("figures");
    await load.call("stop");
    return longestMs;
  };
  const trial = ({ contender }) =>
    withOwner(async (round) => {
      const lookups = [process.execPath, join(import.meta.dirname, "list-lookups.js"), rules, domains, prefixes];
      const microseconds = Number(await local.must([...onCore(options.cores.proxy), ...lookups].map(String)));
      const bare = await timedStart(round, contender, []);
      const full = await timedStart(round, contender, ["--policy", rules, "--sniff", 443, "--log-file", log]);
      const waitMs = await longestWait(full.proxy);
      return { ms: full.ms - bare.ms, bytes: full.bytes - bare.bytes, microseconds, waitMs };
    });
  await interleave(Math.min(options.rounds, MOST_ROUNDS), entrants, trial);
}

export const LISTS = [
  {
    name: "long-lists",
    title: "1,000,000 domains and 100,000 prefixes",
    field: (contenders) => contenders.filter(({ name }) => name === "turnout"),
    run,
    measures: [
      { label: "seconds to load", of: ({ ms }) => ms / 1000, target: { under: 3 } },
      { label: "MiB at the peak of loading", of: ({ bytes }) => bytes / MIB, target: { under: 100 } },
      { label: "µs for a lookup", of: ({ microseconds }) => microseconds, target: { under: 5 } },
      { label: "slowest new connection in a reload, ms", of: ({ waitMs }) => waitMs, target: { most: 50 } },
    ],
  },
];
