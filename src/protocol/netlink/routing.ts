// The few requests of `ip` that a capturing namespace needs, so that no program has to be installed for them.
import type { Ip } from "../../net/ip.js";
import { attribute, bytesOf, CREATE, DUMP, FAMILY, nested, request, text, u32 } from "./message.js";

export const NETLINK_ROUTE = 0;
export const LOOPBACK_INDEX = 1;

const RTM = { setLink: 19, newAddress: 20, newRoute: 24, getRoute: 26, newRule: 32, getRule: 34 } as const;
const IFLA = { mtu: 4, queueLength: 13, familySettings: 26, inet6AddressMode: 8 } as const;
const IFA = { address: 1, local: 2, noDuplicateDetection: 0x02 } as const;
const RTA = { device: 4, source: 7, metrics: 8, advertisedMss: 8, table: 15 } as const;
const FRA = { arrivedBy: 3, lookUp: 1 } as const;
const ROUTE_KINDS = { unicast: [253, 1], local: [254, 2], unreachable: [0, 7] } as const;
const MAIN_TABLE = 254;
const STATIC = 4;
const UP = 1;

const given = (type: number, value: number | undefined): Buffer[] =>
  value === undefined ? [] : [attribute(type, u32(value))];

/** `ip link set DEVICE up` */
export function linkUp(index: number, wishes: { mtu?: number | undefined; queueLength?: number } = {}): Buffer {
  const attributes = [...given(IFLA.mtu, wishes.mtu), ...given(IFLA.queueLength, wishes.queueLength)];
  return request(RTM.setLink, 0, u32(0, index, UP, UP), ...attributes);
}

/** `ip link set DEVICE addrgenmode none`, after which it sends nothing by itself. */
export function noLinkLocalAddress(index: number): Buffer {
  const mode = nested(FAMILY[6], attribute(IFLA.inet6AddressMode, Buffer.of(1)));
  return request(RTM.setLink, 0, u32(0, index, 0, 0), nested(IFLA.familySettings, mode));
}

/** `ip address add IP dev DEVICE nodad` */
export function addAddress(index: number, ip: Ip): Buffer {
  const head = [Buffer.of(FAMILY[ip.family], ip.bits, IFA.noDuplicateDetection, 0), u32(index)];
  return request(
    RTM.newAddress,
    CREATE,
    ...head,
    attribute(IFA.local, bytesOf(ip)),
    attribute(IFA.address, bytesOf(ip)),
  );
}

export interface DefaultRoute {
  readonly kind: keyof typeof ROUTE_KINDS;
  readonly device?: number;
  readonly table?: number;
  readonly source?: Ip;
  readonly mss?: number | undefined;
}

/** `ip route add KIND default` */
export function addDefaultRoute(
  family: 4 | 6,
  { kind, device, table = MAIN_TABLE, source, mss }: DefaultRoute,
): Buffer {
  const [scope, type] = ROUTE_KINDS[kind];
  return request(
    RTM.newRoute,
    CREATE,
    ...[Buffer.of(FAMILY[family], 0, 0, 0, table, STATIC, scope, type), u32(0)],
    ...given(RTA.device, device),
    ...(source ? [attribute(RTA.source, bytesOf(source))] : []),
    ...given(RTA.advertisedMss, mss).map((metric) => attribute(RTA.metrics, metric)),
  );
}

/** `ip rule add iif DEVICE table TABLE` */
export function addArrivalRule(family: 4 | 6, device: string, table: number): Buffer {
  const head = [Buffer.of(FAMILY[family], 0, 0, 0, table, 0, 0, FRA.lookUp), u32(0)];
  return request(RTM.newRule, CREATE, ...head, attribute(FRA.arrivedBy, text(device)));
}

/** `ip rule show` */
export function listRules(family: 4 | 6): Buffer {
  return request(RTM.getRule, DUMP, Buffer.of(FAMILY[family], 0, 0, 0), u32(0, 0));
}

/** `ip route show table TABLE` */
export function listRoutes(family: 4 | 6, table: number): Buffer {
  return request(RTM.getRoute, DUMP, Buffer.of(FAMILY[family], 0, 0, 0), u32(0, 0), attribute(RTA.table, u32(table)));
}
