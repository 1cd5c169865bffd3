// Descriptors, connections and the kernel's table of connections.
import { shell } from "../../quoting.js";
import type { Finding, Fix } from "../finding.js";
import type { Survey } from "../survey.js";

const NEARLY_FULL = 0.8;
/** The kernel's own default, which a busy home network comes near. */
const FEWEST_DESCRIPTORS = 4096;
const AMPLE_DESCRIPTORS = 16_384;

export function* limits({ profile, conntrack, pid, unanswered }: Survey): Generator<Finding> {
  // Answering takes descriptors too.
  for (const { pid, descriptors } of unanswered) {
    const use = usage("descriptors", descriptors, raising(pid, descriptors.limit));
    if (use.level !== "ok") yield { ...use, about: [`process ${pid}`] };
  }
  if (profile?.process) {
    const { descriptors, connections } = profile.process;
    const { maxConnections } = profile;
    const needed = 2 * (maxConnections ?? 0);
    const raise = raising(pid, Math.max(descriptors.limit, needed));
    const use = usage("descriptors", descriptors, raise);
    if (use.level === "ok" && descriptors.limit < Math.max(FEWEST_DESCRIPTORS, needed)) {
      const message = `${use.message}, which is too few: each connection takes two`;
      yield { ...use, level: "warning", message, ...raise };
    } else yield use;
    yield usage(
      "connections",
      connections,
      maxConnections ? { settings: [`--max-connections ${2 * maxConnections}`] } : raise,
    );
  }
  if (conntrack.limit === 0) return;
  yield usage("conntrack", conntrack, { commands: [`sysctl net.netfilter.nf_conntrack_max=${2 * conntrack.limit}`] });
}

function raising(pid: number | undefined, tooFew: number): Fix {
  const ample = Math.max(AMPLE_DESCRIPTORS, 2 * tooFew);
  return {
    // The number of connections follows the limit on a reload.
    commands: pid ? [shell("prlimit", "--pid", pid, `--nofile=${ample}`), shell("kill", "-HUP", pid)] : [],
    settings: [`LimitNOFILE=${ample}`],
  };
}

function usage(check: string, { used, limit }: { used: number; limit: number }, fix: Fix): Finding {
  const message = `${used} in use of ${limit}`;
  if (used < limit * NEARLY_FULL) return { check, level: "ok", message };
  if (used < limit) return { check, level: "warning", message: `${message}, which is nearly all`, ...fix };
  return { check, level: "failure", message: `${message}, so new connections fail`, ...fix };
}
