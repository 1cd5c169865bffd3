// Socket activation: the service manager holds the listening sockets, so clients can wait in them over a restart.
import type { Config } from "../config/config.js";
import { SettingsError } from "../config/settings-error.js";
import { type Endpoint, formatDestination } from "../net/address.js";
import { type Inherited, inherit, isAt, isAwaited } from "../net/inherited.js";
import { ANY_IPV4, ANY_IPV6 } from "../net/ip.js";
import { log } from "../observe/log.js";
import { hasIpv6 } from "../system/proc.js";

const FIRST_DESCRIPTOR = 3;
const LOOK_MS = 100;
/** Enough for a request that is under way, and less than a browser or a resolver waits. */
const GRACE_MS = 2000;

interface Place {
  readonly network: Inherited["network"];
  readonly at: Endpoint | string;
  readonly isStatistics?: boolean;
}

/** Takes what LISTEN_FDS announces, and gives the sockets that carry traffic. Throws a `SettingsError`. */
export function inheritSockets(config: Config): Inherited[] {
  const { LISTEN_PID: pid, LISTEN_FDS: count = "" } = process.env;
  for (const name of ["LISTEN_PID", "LISTEN_FDS", "LISTEN_FDNAMES"]) delete process.env[name];
  if (Number(pid) !== process.pid) return [];
  if (!/^\d{1,4}$/.test(count)) throw new SettingsError("LISTEN_FDS is not a number of sockets; correct or unset it");
  const places = placesOf(config);
  const free = new Set(places);
  return Array.from({ length: Number(count) }, (_, index) => FIRST_DESCRIPTOR + index).flatMap((fd) => {
    const socket = inherit(fd);
    if (!socket) {
      const fix = "in the socket unit use only ListenStream= and ListenDatagram=, with Accept=no";
      throw new SettingsError(`descriptor ${fd} of LISTEN_FDS is not a socket to listen on; ${fix}`);
    }
    const place = [...free].find(({ network, at }) => network === socket.network && isAt(socket, at));
    if (!place) throw mismatch(socket, places);
    if (socket.isIpv6Only && isAnyIpv6(place.at)) {
      throw new SettingsError(`the inherited ${nameOf(socket)} takes no IPv4; give its unit BindIPv6Only=both`);
    }
    free.delete(place);
    return place.isStatistics ? [] : socket;
  });
}

/** For the drain, when nobody accepts. Calls `cut` soon after a new client has begun to wait. */
export function hurryForWaiting(sockets: readonly Inherited[], cut: () => void): void {
  const look = setInterval(() => {
    if (!sockets.some(isAwaited)) return;
    clearInterval(look);
    log.info(`new clients are waiting, so the drain ends within ${GRACE_MS / 1000} s`);
    setTimeout(cut, GRACE_MS).unref();
  }, LOOK_MS).unref();
}

function placesOf({ listeners, settings: { statsBind } }: Config): Place[] {
  const places = listeners.flatMap(({ at, row }): Place[] => {
    if (at.port === 0 || row.bindsItself) return [];
    const networks = row.isOnBoth ? (["tcp", "udp"] as const) : [row.network];
    const hosts = isAnyIpv6(at) && !hasIpv6() ? [at.host, ANY_IPV4] : [at.host];
    return networks.flatMap((network) => hosts.map((host) => ({ network, at: { host, port: at.port } })));
  });
  if (statsBind === undefined) return places;
  return [...places, { network: typeof statsBind === "string" ? "unix" : "tcp", at: statsBind, isStatistics: true }];
}

function mismatch(socket: Inherited, places: readonly Place[]): SettingsError {
  return new SettingsError(
    `the inherited ${nameOf(socket)} is not one that the settings can use (${places.map(nameOf).join(", ") || "none"}); ` +
      'make the socket unit ("systemctl edit turnout.socket") agree with --host, --port, --listen and --stats-bind',
  );
}

function isAnyIpv6(at: Place["at"]): boolean {
  return typeof at !== "string" && at.host.equals(ANY_IPV6);
}

function nameOf({ network, at }: Place): string {
  return typeof at === "string" ? `Unix socket ${at}` : `${network.toUpperCase()} socket ${formatDestination(at)}`;
}
