// This host's links and routes, as `ip` tells them. Asking takes no privilege and sends no packet.
import { messageOf } from "../net/failure.js";
import { Ip, Prefix } from "../net/ip.js";
import type { Family, Packet } from "./firewall/model.js";
import { fieldsOf, listOf } from "./firewall/nft-values.js";
import { sysctl } from "./proc.js";
import { runTool } from "./tools.js";

export interface Link {
  readonly name: string;
  /** Without link-local ones. The first of a family is where redirected traffic goes. */
  readonly addresses: ReadonlyArray<{ readonly ip: Ip; readonly network: Prefix }>;
  /** Its default routes, in any table. */
  readonly exits: ReadonlyArray<{ readonly family: Family; readonly via: string | undefined }>;
}

export type Route =
  | { readonly kind: "local" | "out"; readonly device: string; readonly source: Ip | undefined }
  /** `forged`: the kernel takes its source or its destination for impossible on that link. */
  | { readonly kind: "unreachable" | "unforwarded" | "forged" };

export type FindRoute = (packet: Packet) => Promise<Route>;

async function ip(...words: string[]): Promise<Array<Record<string, unknown>>> {
  return listOf(JSON.parse((await runTool(["ip", "-json", ...words])) || "[]")).map(fieldsOf);
}

/** Those that are up. */
export async function readLinks(): Promise<Link[]> {
  const defaults = (family: Family) => ip(`-${family}`, "route", "show", "table", "all", "default");
  const [links, v4, v6] = await Promise.all([ip("address", "show", "up"), defaults(4), defaults(6).catch(() => [])]);
  return linksOf(links, { 4: v4, 6: v6 });
}

/** Both are as `ip -json` prints them. */
export function linksOf(links: unknown, defaultRoutes: Readonly<Record<Family, unknown>>): Link[] {
  const exits = ([4, 6] as const).flatMap((family) =>
    listOf(defaultRoutes[family])
      .map(fieldsOf)
      .filter(({ type }) => type === undefined)
      .flatMap((route) => listOf(route.nexthops ?? route).map(fieldsOf))
      .map(({ dev, gateway }) => ({ dev, family, via: typeof gateway === "string" ? gateway : undefined })),
  );
  return listOf(links)
    .map(fieldsOf)
    .filter(({ ifname }) => ifname !== undefined)
    .map(({ ifname, addr_info }) => ({
      name: String(ifname),
      exits: exits.filter(({ dev }) => dev === ifname),
      addresses: listOf(addr_info ?? []).flatMap((entry) => {
        const { local, address = local, prefixlen, scope } = fieldsOf(entry);
        const [own, network] = [Ip.parse(String(local)), Prefix.parse(`${address}/${prefixlen}`)];
        return own && network && scope !== "link" ? { ip: own, network } : [];
      }),
    }));
}

/** Whether someone has routed anything into it. */
export async function hasRoutes(device: string): Promise<boolean> {
  const routes = await ip("route", "show", "table", "all", "dev", device);
  return routes.some(({ protocol }) => protocol !== "kernel");
}

/** What a routing rule that looks in `table` leaves, even to those who may not read the firewall. */
export async function hasRoutingRule(table: number): Promise<boolean> {
  return (await ip("rule", "show", "table", String(table))).some((rule) => rule.table !== undefined);
}

/** The kernel answers, so policy routing and the check of the reverse path are its own. Each question is put once. */
export function routeFinder(): FindRoute {
  const answers = new Map<string, Promise<Route>>();
  return (packet) => {
    const { destination, source, inDevice, mark, network, port, user } = packet;
    const origin = inDevice === "" ? ["uid", user ?? 0] : ["from", source, "iif", inDevice];
    const words = [destination, ...origin, "mark", mark, "ipproto", network, "dport", port].map(String);
    const answer = answers.get(String(words)) ?? askRoute(words, packet);
    answers.set(String(words), answer);
    return answer;
  };
}

async function askRoute(words: string[], { inDevice, source }: Packet): Promise<Route> {
  const setting = source.family === 4 ? `ipv4/conf/${inDevice}/forwarding` : "ipv6/conf/all/forwarding";
  const isForwarded = () => inDevice === "" || sysctl(setting) !== 0;
  try {
    const [{ type, dev, prefsrc } = {}] = await ip("route", "get", ...words);
    if (type !== "local" && type !== undefined) return { kind: "unreachable" };
    if (type !== "local" && !isForwarded()) return { kind: "unforwarded" };
    return { kind: type ?? "out", device: String(dev), source: Ip.parse(String(prefsrc)) };
  } catch (error) {
    const cause = messageOf(error);
    if (/Invalid (argument|cross-device)/.test(cause)) return { kind: inDevice === "" ? "unreachable" : "forged" };
    if (!/unreachable|No route to host|Permission denied|not supported/.test(cause)) throw error;
    return { kind: isForwarded() ? "unreachable" : "unforwarded" };
  }
}
