// The packets that the doctor imagines, and what would become of each. None is ever sent.
import { DNS_PORT } from "../../net/address.js";
import { Ip, LOOPBACK } from "../../net/ip.js";
import type { Family, Packet, Table } from "../../system/firewall/model.js";
import { type Trip, tripsOf } from "../../system/firewall/trip.js";
import { throughHook } from "../../system/firewall/walk.js";
import { type Link, routeFinder } from "../../system/routes.js";
import type { Survey } from "./survey.js";

/** Ordinary public addresses. Those that are kept for documentation are on many lists of exemptions. */
const SOMEWHERE = { 4: new Ip(0, 0, 0xffff, 0x5db8d70e), 6: new Ip(0x26062800, 0x021f0000, 0, 1) } as const;
const LOOPBACKS = { 4: LOOPBACK, 6: new Ip(0, 0, 0, 1) } as const;
const SOME_USER = 60_999;
const CLIENT_PORT = 49_999;
const HTTPS_PORT = 443;
const MOST_LINKS = 32;
const MOST_SERVERS = 256;

/**
 * - `TCP`, `UDP`, `DNS`: a client's, to the Internet. `any TCP` is to any address and port, from anyone.
 * - `local DNS`, `proxy`: a client's, to this host's port 53 or to a listener.
 * - `own`, `answer`: the gateway's to an upstream, and back. `local upstream`: from one that runs on this host.
 * - `TUN answer`: what the gateway writes to its interface for a client.
 */
export type Kind =
  "TCP" | "UDP" | "DNS" | "any TCP" | "local DNS" | "proxy" | "own" | "answer" | "local upstream" | "TUN answer";

export interface Journey {
  readonly kind: Kind;
  /** The link of the client, or undefined for this host. */
  readonly link: Link | undefined;
  readonly family: Family;
  readonly label: string;
  readonly sent: Packet;
  readonly trips: readonly Trip[];
}

type Plan = Pick<Journey, "kind" | "link" | "label"> & Partial<Packet> & Pick<Packet, "source" | "destination">;

export async function journeysOf(survey: Survey, tables: readonly Table[]): Promise<Journey[]> {
  const own = [...Object.values(LOOPBACKS), ...survey.links.flatMap(({ addresses }) => addresses.map(({ ip }) => ip))];
  const isOwnAddress = (ip: Ip) => own.some((each) => each.equals(ip));
  const findRoute = routeFinder();
  const journeys: Journey[] = [];
  for (const { kind, link, label, ...given } of [...clients(survey), ...upstreams(survey, isOwnAddress)]) {
    const { family } = given.source;
    const sent: Packet = {
      ...{ network: "tcp", sourcePort: CLIENT_PORT, port: HTTPS_PORT, state: "new", mark: 0, connectionMark: 0 },
      ...{ inDevice: link?.name ?? "", outDevice: "", redirectAddress: LOOPBACKS[family], isOwnAddress, drops: [] },
      ...given,
    };
    const trips = await tripsOf(sent, tables, findRoute);
    journeys.push({ kind, link, label, family, sent, trips });
    const [{ route, source } = { route: undefined, source: sent.source }] = trips;
    if (kind !== "own" || route?.kind !== "out") continue;
    const ends = { source: sent.destination, sourcePort: sent.port, destination: source, port: CLIENT_PORT };
    const answer: Packet = { ...sent, ...ends, inDevice: route.device, state: "established", mark: 0 };
    const arrived = throughHook(tables, "input", answer, false).map((each) => ({ ...each, route }));
    journeys.push({ kind: "answer", link, label, family, sent: answer, trips: arrived });
  }
  return journeys;
}

function* clients({ links, profile }: Survey): Generator<Plan> {
  const ways = links.filter(({ name }) => name !== "lo" && name !== profile?.tun);
  // A host of containers has many links without addresses, which are ports of a bridge.
  for (const link of [undefined, ...ways.filter(({ addresses }) => addresses.length > 0).slice(0, MOST_LINKS)]) {
    for (const family of [4, 6] as const) {
      const address = link?.addresses.find(({ ip }) => ip.family === family);
      const source = link ? address && neighbourOf(address) : LOOPBACKS[family];
      if (!source) continue;
      const here = address?.ip ?? source;
      const from = { link, source, redirectAddress: here, ...(!link && { user: SOME_USER, group: SOME_USER }) };
      const plan = (kind: Kind, what: string, more: Partial<Packet> = {}): Plan => {
        const label = `IPv${family} ${what} from ${link?.name ?? "this host"}`;
        return { ...from, kind, label, destination: SOMEWHERE[family], ...more };
      };
      yield plan("TCP", "TCP");
      yield plan("any TCP", "TCP", { isVague: true });
      yield plan("UDP", "UDP", { network: "udp" });
      yield plan("DNS", "DNS", { network: "udp", port: DNS_PORT });
      if (!link) continue;
      yield plan("local DNS", "DNS", { network: "udp", port: DNS_PORT, destination: here });
      if (profile?.tun && links.some(({ name }) => name === profile.tun)) {
        const ends = { source: SOMEWHERE[family], sourcePort: HTTPS_PORT, destination: source, port: CLIENT_PORT };
        yield plan("TUN answer", "TCP", { ...ends, inDevice: profile.tun, state: "established" });
      }
      for (const { kind, host, port, network } of profile?.listeners ?? []) {
        if (kind === "tproxy" || !takes(host, here)) continue;
        yield plan("proxy", `${network.toUpperCase()} to port ${port}`, { destination: here, port, network });
      }
    }
  }
  const exit = ways.flatMap(({ addresses }) => addresses).find(({ ip }) => ip.family === 4);
  if (!exit || !profile?.tun || !links.some(({ name }) => name === profile.tun)) return;
  const ends = { source: SOMEWHERE[4], sourcePort: HTTPS_PORT, destination: exit.ip, port: CLIENT_PORT };
  const label = "IPv4 TCP from this host";
  yield { kind: "TUN answer", link: undefined, label, ...ends, inDevice: profile.tun, state: "established" };
}

function* upstreams({ profile, trials, sockets }: Survey, isOwnAddress: (ip: Ip) => boolean): Generator<Plan> {
  if (!profile) return;
  const { user, group } = profile.process ?? {};
  const toAnywhere = { addresses: [], port: undefined, network: "tcp", mark: profile.mark } as const;
  const direct = profile.allowDirect ? [{ label: "--allow-direct", server: toAnywhere }] : [];
  const listed = trials.slice(0, MOST_SERVERS).map(({ tag, server }) => ({ label: `upstream ${tag}`, server }));
  for (const { label, server } of [...listed, ...direct]) {
    // Where its name has no address, that is the finding.
    if (!server || (server.port !== undefined && server.addresses.length === 0)) continue;
    const { port = HTTPS_PORT, network, mark } = server;
    const addresses = server.addresses.flatMap((text) => Ip.parse(text) ?? []);
    for (const family of [4, 6] as const) {
      const destination = server.port ? addresses.find((ip) => ip.family === family) : SOMEWHERE[family];
      if (!destination) continue;
      const from = { link: undefined, label, source: LOOPBACKS[family] };
      yield { ...from, kind: "own", destination, port, network, mark, user, group };
      const local =
        isOwnAddress(destination) && sockets.find((bound) => bound.port === port && bound.network === network);
      if (local) yield { ...from, kind: "local upstream", destination: SOMEWHERE[family], user: local.user };
    }
  }
}

/** Whether a socket that is bound to `host` gets what is sent to `ip`. */
export function takes(host: string, ip: Ip): boolean {
  return host === "::" || (host === "0.0.0.0" && ip.family === 4) || host === String(ip);
}

function neighbourOf({ ip, network }: Link["addresses"][number]): Ip | undefined {
  const { w0, w1, w2, w3 } = network.network;
  // Of a network of one or two addresses every one is a host's.
  const offsets = ip.bits - network.length < 2 ? [0, 1] : [2, 1];
  return offsets
    .map((offset) => new Ip(w0, w1, w2, w3 + offset))
    .find((each) => network.contains(each) && !each.equals(ip));
}
