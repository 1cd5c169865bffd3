// A private network namespace in which every address is local, and TPROXY gives all TCP and UDP to one port. So the
// kernel ends the connections, and what reaches the gateway is ordinary sockets.
import { setTimeout as sleep } from "node:timers/promises";
import { SystemFailure } from "../../net/errno.js";
import { messageOf } from "../../net/failure.js";
import { type Ip, Prefix } from "../../net/ip.js";
import { describeInterface, tellKernel } from "../../net/links.js";
import { Namespace } from "../../net/namespace.js";
import { IpProtocol } from "../../protocol/ip-packets.js";
import * as nft from "../../protocol/netlink/nftables.js";
import * as routing from "../../protocol/netlink/routing.js";
import { hasCapability } from "../capabilities.js";

/** It takes no privilege to bind, and lies above the ports that the kernel gives to clients. */
export const CAPTURE_PORT = 61021;

const ARRIVALS_TABLE = 100;
const QUEUED_PACKETS = 2000;
const ECHO_REQUEST = { icmp: 8, icmp6: 128 } as const;
const WITHOUT_IPV6 = ["EAFNOSUPPORT", "EOPNOTSUPP", "ENOTSUP", "EACCES"];
const SETTLE_PAUSE_MS = 10;

const prefixes = (...texts: string[]): Prefix[] => texts.flatMap((text) => Prefix.parse(text) ?? []);
/** The namespace's own addresses. The first is meant for use within one host. */
const OWN = prefixes("192.0.0.2", "fd74:7572:6e01::2");
const LOOPBACK = prefixes("127.0.0.0/8", "::1");
const MULTICAST = prefixes("224.0.0.0/3", "ff00::/8");

const isPing = (kind: "icmp" | "icmp6"): nft.Rule => nft.isIcmp(IpProtocol[kind], ECHO_REQUEST[kind]);
const TAKE: nft.Rule = [...nft.tproxyTo(CAPTURE_PORT), nft.ACCEPT];
const COMMON_RULES: readonly nft.Rule[] = [
  ...MULTICAST.map((network) => [...nft.toNetwork(network), nft.DROP]),
  // Or every address would answer a ping.
  ...(["icmp", "icmp6"] as const).map((kind) => [...isPing(kind), nft.DROP]),
  TAKE,
];

export const USER_NAMESPACE_FIX =
  "allow user namespaces (the sysctls user.max_user_namespaces, kernel.unprivileged_userns_clone and " +
  "kernel.apparmor_restrict_unprivileged_userns), or grant CAP_SYS_ADMIN, CAP_NET_ADMIN and CAP_NET_RAW";

interface Arrivals {
  readonly ipv6: boolean;
  readonly mtu?: number;
  readonly mss?: number | undefined;
  /** The only addresses that answer a ping. */
  readonly pingable?: readonly Ip[];
}

/** Call one of the two `take` methods. The errors that it throws name cause and fix. */
export class CaptureSpace {
  readonly namespace: Namespace;
  private hasArrivals = false;

  private constructor(namespace: Namespace) {
    this.namespace = namespace;
  }

  static async create(): Promise<CaptureSpace> {
    const isPrivileged = (["CAP_SYS_ADMIN", "CAP_NET_ADMIN", "CAP_NET_RAW"] as const).every(hasCapability);
    let namespace: Namespace | undefined;
    try {
      namespace = isPrivileged ? await Namespace.create() : Namespace.createOwned();
      tellKernel(routing.NETLINK_ROUTE, routing.linkUp(routing.LOOPBACK_INDEX), namespace);
      return new CaptureSpace(namespace);
    } catch (error) {
      namespace?.close();
      const isLimited = error instanceof SystemFailure && error.code === "ENOSPC";
      const cause = isLimited ? "no more are allowed" : messageOf(error);
      const fix = isPrivileged
        ? "check the sysctl user.max_net_namespaces, and RestrictNamespaces="
        : USER_NAMESPACE_FIX;
      throw new Error(`cannot make a private network namespace: ${cause}; ${fix}`);
    }
  }

  /**
   * Takes what arrives by an interface that is in the namespace, and sends the answers back by it. Brings it up. To be
   * called again for an interface that replaces it under the same name.
   */
  takeArrivals(name: string, { ipv6, mtu, mss, pingable = [] }: Arrivals): void {
    const device = describeInterface(name, this.namespace).index;
    this.route(6, [routing.noLinkLocalAddress(device)]);
    this.route(4, [routing.linkUp(device, { mtu, queueLength: QUEUED_PACKETS })]);
    for (const { network: own } of OWN) {
      const { family } = own;
      const kind = family === 6 && !ipv6 ? "unreachable" : "local";
      this.route(family, [
        // The source of the kernel's own errors.
        routing.addAddress(device, own),
        routing.addDefaultRoute(family, { kind: "unicast", device, mss }),
      ]);
      if (this.hasArrivals) continue;
      this.route(family, [
        routing.addDefaultRoute(family, { kind, device: routing.LOOPBACK_INDEX, table: ARRIVALS_TABLE }),
        routing.addArrivalRule(family, name, ARRIVALS_TABLE),
      ]);
    }
    this.hasArrivals = true;
    const pings = pingable.map((ip): nft.Rule => {
      this.route(ip.family, [routing.addAddress(device, ip)]);
      return [...nft.toNetwork(new Prefix(ip, ip.bits)), ...isPing(ip.family === 4 ? "icmp" : "icmp6"), nft.ACCEPT];
    });
    this.filter([...pings, ...COMMON_RULES]);
  }

  /** Takes what programs in the namespace send. They keep their loopback to themselves, except for DNS. */
  takePrograms({ ipv6 }: { ipv6: boolean }): void {
    const device = routing.LOOPBACK_INDEX;
    const sources: Ip[] = OWN.map(({ network }) => network).filter(({ family }) => ipv6 || family === 4);
    for (const source of sources) {
      const route = routing.addDefaultRoute(source.family, { kind: "local", device, source });
      this.route(source.family, [routing.addAddress(device, source), route]);
    }
    const kept = [...LOOPBACK, ...OWN].map((network) => [...nft.toNetwork(network), nft.ACCEPT]);
    this.filter([[...nft.toPort(53), ...TAKE], ...kept, ...COMMON_RULES]);
  }

  /** Waits, at most until `deadline`, for the listeners to have taken all that came and for all TCP to be acknowledged. */
  async settle(deadline: number): Promise<void> {
    while (performance.now() < deadline && this.isBusy()) await sleep(SETTLE_PAUSE_MS);
  }

  close(): void {
    this.namespace.close();
  }

  private isBusy(): boolean {
    return ["tcp6", "udp6", "tcp", "udp"].some((table) => {
      try {
        const sockets = this.namespace.readProc(table).matchAll(/^ *\d+: \w+:(\w+) \S+ \w+ (\w+):(\w+)/gm);
        return [...sockets].some((fields) => {
          const [, port, unsent, unread] = fields.map((field) => Number.parseInt(field, 16));
          return unsent !== 0 || (port === CAPTURE_PORT && unread !== 0);
        });
      } catch {
        // A kernel without IPv6 lacks two of them.
        return false;
      }
    });
  }

  private route(family: 4 | 6, requests: readonly Buffer[]): void {
    try {
      tellKernel(routing.NETLINK_ROUTE, Buffer.concat(requests), this.namespace);
    } catch (error) {
      if (family === 6 && error instanceof SystemFailure && WITHOUT_IPV6.includes(error.code)) return;
      const fix = "the kernel needs policy routing (CONFIG_IP_MULTIPLE_TABLES)";
      throw new Error(`cannot set up IPv${family} in a private network namespace: ${messageOf(error)}; ${fix}`);
    }
  }

  private filter(rules: readonly nft.Rule[]): void {
    try {
      tellKernel(nft.NETLINK_NETFILTER, nft.preroutingTable(rules), this.namespace);
    } catch (error) {
      const fix = 'the kernel needs nftables with TPROXY; run "modprobe nft_tproxy" on the host';
      throw new Error(`cannot add a TPROXY rule in a private network namespace: ${messageOf(error)}; ${fix}`);
    }
  }
}
