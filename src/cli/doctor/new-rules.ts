// Fixes that capture or block more traffic. They go in a table of their own, which works beside any other firewall.
import type { ProfiledListener } from "../../gateway/doctor/profile.js";
import { formatDestination } from "../../net/address.js";
import { Ip } from "../../net/ip.js";
import type { Family } from "../../system/firewall/model.js";
import { shell } from "../quoting.js";
import { nftString, when } from "./commands.js";
import type { Fix } from "./finding.js";
import { type Journey, takes } from "./journeys.js";
import type { Survey } from "./survey.js";

const TABLE = "inet turnout_added";
const PRIVATE = "10.0.0.0/8, 100.64.0.0/10, 127.0.0.0/8, 169.254.0.0/16, 172.16.0.0/12, 192.168.0.0/16, 224.0.0.0/3";
const HALVES = { 4: ["0.0.0.0/1", "128.0.0.0/1"], 6: ["::/1", "8000::/1"] } as const;
const SELECTORS: Partial<Record<Journey["kind"], string>> = { TCP: "meta l4proto tcp", UDP: "meta l4proto udp" };

/** Undefined if the gateway has no way in for that traffic. */
export function capturing(journey: Journey, survey: Survey): Fix | undefined {
  const { link, kind, family, sent } = journey;
  const { profile } = survey;
  if (!profile || profile.setup) return undefined;
  const tproxy = profile.listeners.find((each) => each.kind === "tproxy" && serves(each, family));
  if (tproxy && link) {
    const host = Ip.parse(tproxy.host);
    const to =
      !host || takes(tproxy.host, sent.source) ? `:${tproxy.port}` : formatDestination({ host, port: tproxy.port });
    const match = matchOf(journey, survey);
    const rules = [
      `${match} tproxy ${family === 4 ? "ip" : "ip6"} to ${to} meta mark set ${tproxy.port} accept`,
      `${match} drop`,
    ];
    const routes = deliveryRoutes(family, tproxy.port, link.name, tproxy.port);
    return { commands: [...routes, ...adding(survey, "filter", "prerouting", -140, rules)] };
  }
  if (profile.tun)
    return { commands: HALVES[family].map((half) => shell("ip", "route", "replace", half, "dev", profile.tun ?? "")) };
  const redirect = profile.listeners.find((each) => each.kind === "redirect" && takes(each.host, sent.redirectAddress));
  const exemption = link ? "" : exemptionOf(survey);
  if (!redirect || kind !== "TCP" || exemption === undefined) return undefined;
  const rule = `${exemption}${matchOf(journey, survey)} redirect to :${redirect.port}`;
  return { commands: adding(survey, "nat", link ? "prerouting" : "output", -100, [rule]) };
}

/** With `port`, only that one. Undefined if that would block the gateway too. */
export function blocking(journey: Journey, survey: Survey, port?: number): Fix | undefined {
  const exemption = journey.link ? "" : exemptionOf(survey);
  const rule = `${exemption}${matchOf(journey, survey)}${port ? ` th dport ${port}` : ""} ct direction original reject`;
  if (exemption === undefined) return undefined;
  return { commands: adding(survey, "filter", journey.link ? "forward" : "output", 0, [rule]) };
}

/** They have the kernel deliver what is marked, rather than forward it. The table is named after the listener's port. */
export function deliveryRoutes(family: Family, mark: number, device: string, port: number): string[] {
  // Those below 256 include the kernel's own.
  const table = port < 256 ? port + 65_536 : port;
  return [
    shell("ip", `-${family}`, "route", "replace", "local", "default", "dev", "lo", "table", table),
    markRule(family, mark, device, table),
  ];
}

/** Without a preference of its own, it comes before all other rules. */
export function markRule(family: Family, mark: number, device: string, table: number): string {
  return shell("ip", `-${family}`, "rule", "add", "fwmark", `0x${mark.toString(16)}`, "iif", device, "table", table);
}

function serves({ host }: ProfiledListener, family: Family): boolean {
  return host === "::" || Ip.parse(host)?.family === family;
}

/** What keeps a rule for this host's traffic off the gateway's. Root's is no traffic to leave out. */
function exemptionOf({ profile }: Survey): string | undefined {
  const user = profile?.process?.user;
  const condition = profile?.mark ? when.mark(profile.mark) : user ? when.user(user) : undefined;
  return condition?.nft.replace(/ (\w+)$/, " != $1 ");
}

function matchOf({ link, kind, family }: Journey, { links }: Survey): string {
  const from = link ? `iifname ${nftString(link.name)} ` : "";
  const selector = SELECTORS[kind];
  if (!selector) return `${from}meta nfproto ipv${family} meta l4proto { tcp, udp } th dport 53`;
  const onLink = links
    .flatMap(({ addresses }) => addresses)
    .filter(({ ip }) => ip.family === 6)
    .map(({ network }) => String(network));
  const far =
    family === 4
      ? `ip daddr != { ${PRIVATE} }`
      : `ip6 daddr != { ${[...new Set(onLink), "fe80::/10", "ff00::/8"].join(", ")} }`;
  return `${from}${selector} ${far} fib daddr type unicast`;
}

function adding({ hasNft }: Survey, type: string, hook: string, priority: number, rules: string[]): string[] {
  const chain = `${TABLE} ${type}_${hook}`;
  return [
    ...(hasNft ? [] : ["apt install nftables"]),
    shell("nft", `add table ${TABLE}; add chain ${chain} { type ${type} hook ${hook} priority ${priority}; }`),
    ...rules.map((rule) => shell("nft", `add rule ${chain} ${rule}`)),
  ];
}
