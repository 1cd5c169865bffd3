import type { Settings } from "../config/options.js";
import { SettingsError } from "../config/settings-error.js";
import { formatDestination } from "../net/address.js";
import { SystemFailure } from "../net/errno.js";
import { checkMark, setKeepAlive } from "../net/host.js";
import { Ip } from "../net/ip.js";
import { type Reception, TcpListener } from "../net/tcp-listener.js";

const ANY_IPV6 = new Ip(0, 0, 0, 0);
const ANY_IPV4 = new Ip(0, 0, 0xffff, 0);

const FIXES: Readonly<Record<string, string>> = {
  EADDRINUSE: "stop what is using it (ss -ltnp shows that), or choose another --port",
  EADDRNOTAVAIL: "give --host an address that this host has",
  EACCES: "choose a --port above 1023, or grant CAP_NET_BIND_SERVICE",
  ENOENT: "give --congestion-local an algorithm from the sysctl net.ipv4.tcp_available_congestion_control",
  EPERM: "add the --congestion-local algorithm to the sysctl net.ipv4.tcp_allowed_congestion_control",
};

/** Opens every port or none. Throws a `SettingsError`. */
export function openListeners(settings: Settings, receptionFor: (port: number) => Reception): TcpListener[] {
  setKeepAlive(settings.keepAliveMs);
  const listeners: TcpListener[] = [];
  try {
    for (const port of new Set(settings.port)) {
      listeners.push(listen(settings.host, port, receptionFor(port), settings.congestionLocal));
    }
    return listeners;
  } catch (error) {
    for (const listener of listeners) listener.close();
    throw error;
  }
}

function listen(host: Ip, port: number, reception: Reception, congestion: string | undefined): TcpListener {
  try {
    return new TcpListener({ host, port }, reception, congestion);
  } catch (error) {
    if (!(error instanceof SystemFailure)) throw error;
    if (error.code === "EAFNOSUPPORT" && host.equals(ANY_IPV6)) return listen(ANY_IPV4, port, reception, congestion);
    const cause = error.code === "ENOENT" ? `the kernel has no congestion control "${congestion}"` : error.message;
    const fix = FIXES[error.code] ?? "check --host and --port";
    throw new SettingsError(`cannot listen on ${formatDestination({ host, port })}: ${cause}; ${fix}`);
  }
}

/** Throws a `SettingsError` now, rather than let every connection fail later. */
export function requireMark(mark: number): void {
  try {
    if (mark !== 0) checkMark(mark);
  } catch (error) {
    if (!(error instanceof SystemFailure) || error.code !== "EPERM") throw error;
    throw new SettingsError("--mark needs CAP_NET_ADMIN; grant it (AmbientCapabilities= in the unit), or run as root");
  }
}
