// The routing rules and routes of --setup, as commands of `ip -batch`. Nothing here touches the system.
import { hex, PacketMark } from "./marks.js";
import { checked, INTERFACE_PATTERN } from "./plan.js";

const LISTENER_TABLE = 20800;
const TUN_TABLE = 20801;
export const ROUTING_TABLES: readonly number[] = [LISTENER_TABLE, TUN_TABLE];
/** Ahead of the rules that VPNs and multi-WAN managers commonly install. */
const [SKIP, LISTENER, TUN, END] = [90, 91, 92, 93] as const;

const marked = (bits: number) => `fwmark ${hex(bits)}/${hex(bits)}`;
const TO_LISTENER = `pref ${LISTENER} ${marked(PacketMark.toListener)} lookup ${LISTENER_TABLE}`;
const TO_TUN = `pref ${TUN} ${marked(PacketMark.toTun)} lookup ${TUN_TABLE}`;
const LOCAL_ROUTE = `local default dev lo table ${LISTENER_TABLE}`;
/** The device takes its route with it when the gateway dies. */
const DEAD_END = `unreachable default metric 4096 table ${TUN_TABLE}`;
/** Even a loose rp_filter drops what comes from an interface that has no address. With its scope nothing uses it. */
const TUN_ADDRESS = "169.254.208.1/32";

/** Each may fail, as there may be nothing to remove. They need no settings, and match nobody else's rules. */
export function routingRemoval(family: 4 | 6): string[] {
  const skips = [PacketMark.fromLan, PacketMark.toTun].map((bits) => `pref ${SKIP} ${marked(bits)} goto ${END}`);
  return [
    ...[TO_LISTENER, TO_TUN, ...(family === 4 ? [...skips, `pref ${END} nop`] : [])].map((rule) => `rule del ${rule}`),
    ...[LOCAL_ROUTE, DEAD_END, `default table ${TUN_TABLE}`].map((route) => `route del ${route}`),
    ...(family === 4 ? [`address flush to ${TUN_ADDRESS} scope host`] : []),
  ];
}

/** Without `tunIsUp`, what is meant for the device goes nowhere. */
export function routing(family: 4 | 6, tun: string | undefined, tunIsUp: boolean): string[] {
  const device = tun && checked(tun, INTERFACE_PATTERN);
  // With src_valid_mark=1, IPv4 looks up the way back with the packet's mark, as if from the device that it is going
  // to. That lookup must not find these tables, or every packet from the LAN counts as forged.
  const skips = [
    `rule add pref ${END} nop`,
    `rule add pref ${SKIP} ${marked(PacketMark.fromLan)} iif lo goto ${END}`,
    ...(device ? [`rule add pref ${SKIP} ${marked(PacketMark.toTun)} iif ${device} goto ${END}`] : []),
  ];
  return [
    `route add ${LOCAL_ROUTE}`,
    ...(device ? [`route add ${DEAD_END}`] : []),
    ...(device && tunIsUp && family === 4 ? [`address add ${TUN_ADDRESS} dev ${device} scope host`] : []),
    ...(device && tunIsUp ? [`route add default dev ${device} table ${TUN_TABLE}`] : []),
    ...(family === 4 ? skips : []),
    `rule add ${TO_LISTENER}`,
    ...(device ? [`rule add ${TO_TUN}`] : []),
  ];
}

/** Commands, each with what its output must have while all that `routing` added is there. */
export function routingChecks(tun: string | undefined): Array<[command: string, expected: string]> {
  const checks = (pref: number, table: number, device: string): Array<[string, string]> => [
    [`rule show pref ${pref}`, `lookup ${table}`],
    [`route show table ${table}`, `default dev ${device}`],
  ];
  return [...checks(LISTENER, LISTENER_TABLE, "lo"), ...(tun === undefined ? [] : checks(TUN, TUN_TABLE, tun))];
}
