// Takes the steps of --setup. Every rejection names its cause and its fix.
import { messageOf } from "../../net/failure.js";
import { requireCapabilities, requireTools } from "../needs.js";
import { runTool } from "../tools.js";
import type { Plan } from "./plan.js";
import { routingChecks } from "./routing.js";
import { ruleset, TABLE } from "./ruleset.js";
import type { Step } from "./steps.js";

const UNIT = 'add the lines for --setup from docs/systemd.md with "systemctl edit turnout"';
const KERNEL =
  'it needs a kernel with policy routing and these modules: run "modprobe -a nf_tables nft_ct ' +
  'nft_fib_inet nft_reject_inet nft_socket nft_tproxy"';

export function requireMeans(subject: string, ...more: Array<"CAP_NET_RAW">): void {
  requireTools(subject, "nft", "ip");
  requireCapabilities(subject, UNIT, "CAP_NET_ADMIN", ...more);
}

/** Has the kernel try the rules, and changes nothing. */
export async function tryOut(plan: Plan): Promise<void> {
  await take([
    { command: ["nft", "--check", "-f", "-"], input: ruleset(plan) },
    ...plan.listeners.map(({ host }) => ({ command: ["ip", `-${host.family}`, "rule"], input: "" })),
  ]);
}

export async function take(steps: readonly Step[]): Promise<void> {
  for (const { command, input, mayFail } of steps) {
    await runTool(command, undefined, input).catch((error: unknown) => {
      if (mayFail) return;
      const cause = messageOf(error).replace(/^.*Error: /, "");
      throw new Error(`${command[0]} refused the rules of --setup (${cause}); ${fixFor(cause)}`);
    });
  }
}

function fixFor(cause: string): string {
  if (/user does not exist|value too large/i.test(cause))
    return "give --bypass-user the name or number of one of this host's users";
  if (/rp_filter/.test(cause)) return "set the sysctl net.ipv4.conf.all.rp_filter to 2, or leave out --tun";
  if (/find device|not up|network is down/i.test(cause)) return "bring the --tun interface up, or restart the gateway";
  if (/not permitted/i.test(cause)) return `run it as root of this network namespace, or ${UNIT}`;
  if (/message too long/i.test(cause)) return "give --bypass fewer networks";
  return /syntax error/i.test(cause) ? "install nftables 1.0 or later" : KERNEL;
}

/** Whether the table is there, and has not been emptied. */
export async function hasRules(): Promise<boolean> {
  const chain = await runTool(["nft", `list chain ${TABLE} guard`]).catch(() => "");
  return chain.includes("drop");
}

export async function hasRouting({ listeners, tun }: Plan): Promise<boolean> {
  const checks = routingChecks(tun);
  const input = checks.map(([command]) => `${command}\n`).join("");
  for (const { host } of listeners) {
    const shown = await runTool(["ip", "-N", `-${host.family}`, "-batch", "-"], undefined, input).catch(() => "");
    if (!checks.every(([, expected]) => shown.includes(expected))) return false;
  }
  return true;
}
