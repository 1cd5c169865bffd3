// From the settings to what --setup installs, and whether this host can have that.
import type { Config } from "../config/config.js";
import type { Settings } from "../config/options.js";
import { SettingsError } from "../config/settings-error.js";
import { deliveryAddresses } from "../config/setup.js";
import { quote } from "../config/wording.js";
import { type Destination, formatDestination, parseDestination } from "../net/address.js";
import { messageOf } from "../net/failure.js";
import { isThisHost } from "../net/locality.js";
import { interfaceNames, sysctl } from "../system/proc.js";
import { requireMeans, tryOut } from "../system/setup/apply.js";
import { isBridge, listeningPorts, onLinkNetworks, strictFilterOf } from "../system/setup/host.js";
import { hex, ROUTING_BITS } from "../system/setup/marks.js";
import { INTERFACE_PATTERN, type Plan } from "../system/setup/plan.js";

const BRIDGE_FILTERS = ["bridge-nf-call-iptables", "bridge-nf-call-ip6tables"];

/** Upstreams that have names are not in it yet. Throws a `SettingsError`. */
export function planFor(config: Config): Plan {
  const { settings } = config;
  const { tun, lan } = settings;
  if (tun !== undefined && !INTERFACE_PATTERN.test(tun)) {
    throw new SettingsError(`--setup cannot write ${quote(tun)} in a rule; give --tun a name of letters and digits`);
  }
  return {
    thisHost: capturesThisHost(settings),
    lans: lan,
    listeners: deliveryAddresses(settings),
    tun,
    strictFilter: strictFilterOf(tun),
    ownMarks: ownMarks(config),
    upstreams: serversOf(config).flatMap(({ host, port }) => (typeof host === "string" ? [] : { host, port })),
    bypass: settings.bypass,
    bypassUsers: settings.bypassUser,
    pools: settings.dns === "virtual" ? settings.virtualDnsPool : [],
    onLink: onLinkNetworks(tun),
    servicePorts: listeningPorts(),
  };
}

function capturesThisHost({ thisHost, lan }: Settings): boolean {
  return thisHost || lan.length === 0;
}

/** Those that this host connects to itself. */
export function serversOf({ upstreams }: Config): Destination[] {
  return upstreams.flatMap(({ address, via }) => (via === undefined && parseDestination(address)) || []);
}

function ownMarks({ settings, upstreams, listeners }: Config): number[] {
  const marks = new Set([
    settings.mark,
    ...upstreams.flatMap(({ mark }) => mark || []),
    ...listeners.flatMap(({ scheme, own }) => scheme.markOf?.(own) || []),
  ]);
  const clashing = [...marks].find((mark) => (mark & ROUTING_BITS) !== 0);
  if (clashing === undefined) return [...marks];
  throw new SettingsError(`--setup routes by the bits ${hex(ROUTING_BITS)}; replace the mark ${hex(clashing)}`);
}

/** Refuses settings whose rules this host would not take. It changes nothing. */
export async function verifySetup(config: Config): Promise<void> {
  await asSettingsError(async () => {
    requireMeans("--setup", "CAP_NET_RAW");
    await tryOut(planFor(config));
  });
}

export async function asSettingsError(action: () => Promise<void>): Promise<void> {
  try {
    await action();
  } catch (error) {
    throw error instanceof SettingsError ? error : new SettingsError(messageOf(error));
  }
}

/** What about this host makes the rules do less than the user will expect. */
export function* setupAdvice(config: Config): Generator<string> {
  const { settings } = config;
  const own = serversOf(config).find(({ host }) =>
    typeof host === "string" ? host === "localhost" : isThisHost(host),
  );
  if (own && capturesThisHost(settings) && settings.bypass.length + settings.bypassUser.length === 0) {
    yield `the upstream at ${formatDestination(own)} runs on this host, so its own connections would be handed back ` +
      "to it; give --bypass its server's address, or --bypass-user the user that it runs as";
  }
  const names = interfaceNames();
  for (const lan of settings.lan) {
    const found = names.filter((name) => (lan.endsWith("*") ? name.startsWith(lan.slice(0, -1)) : name === lan));
    if (found.length === 0) {
      yield `--lan ${lan}: there is no such interface, so nothing is captured until there is; "ip link" lists them`;
    } else if (found.some(isBridge) && BRIDGE_FILTERS.some((name) => sysctl(`bridge/${name}`) !== 0)) {
      const fix = BRIDGE_FILTERS.map((name) => `net.bridge.${name}=0`).join(" ");
      yield `--lan ${lan}: TPROXY cannot take traffic from a bridge that br_netfilter filters; run "sysctl ${fix}"`;
    }
  }
  if (settings.tun === undefined || settings.lan.length === 0) return;
  for (const { host } of deliveryAddresses(settings)) {
    const name = host.family === 4 ? "ipv4/ip_forward" : "ipv6/conf/all/forwarding";
    if (sysctl(name) !== 0) continue;
    const fix = `run "sysctl net.${name.replaceAll("/", ".")}=1", or leave out --tun`;
    yield `forwarding is off, so the LAN's IPv${host.family} cannot reach ${settings.tun}; ${fix}`;
  }
}
