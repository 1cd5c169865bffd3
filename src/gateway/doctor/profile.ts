// What `turnout doctor` needs to know of a gateway. It holds no secret.
import { readdirSync } from "node:fs";
import type { Config } from "../../config/config.js";
import { descriptorLimit } from "../../net/host.js";
import { tunNameOf } from "../../system/proc.js";
import type { Gateway } from "../gateway.js";
import { setupAdvice } from "../setup-plan.js";

export interface ProfiledListener {
  readonly name: string;
  /** `redirect` is a `--port`, which serves proxy clients too. */
  readonly kind: "redirect" | "tproxy" | "other";
  readonly network: "tcp" | "udp";
  readonly host: string;
  readonly port: number;
  readonly facesInternet: boolean | undefined;
  readonly capturesUdp: boolean | undefined;
  readonly isNameServer: boolean | undefined;
}

export interface Profile {
  readonly v: 1;
  readonly listeners: readonly ProfiledListener[];
  /** The interface's name, which is empty if it cannot be told. */
  readonly tun: string | undefined;
  readonly setup: { readonly lans: readonly string[]; readonly thisHost: boolean } | undefined;
  readonly mark: number;
  readonly allowDirect: boolean;
  readonly maxConnections: number | undefined;
  readonly warnings: readonly string[];
  /** Absent where it is read from the files. */
  readonly process?: {
    readonly user: number | undefined;
    readonly group: number | undefined;
    readonly descriptors: { readonly used: number; readonly limit: number };
    readonly connections: { readonly used: number; readonly limit: number };
  };
}

/** `started` has the settings that a reload cannot change. */
export function profileOf(config: Config, started: Config = config): Profile {
  const { tun, tunFd, setup } = started.settings;
  const { mark, allowDirect, maxConnections, lan, thisHost } = config.settings;
  const listeners = started.listeners.map(({ name, at, row }): ProfiledListener => {
    const { divertedBy: kind = "other", network, capturesUdp, isNameServer } = row;
    const facesInternet = row.access === "public" || row.facesInternet;
    return { name, kind, network, host: String(at.host), port: at.port, facesInternet, capturesUdp, isNameServer };
  });
  return {
    v: 1,
    listeners: listeners.filter(({ port }) => port !== 0),
    tun: tun ?? (tunFd === undefined ? undefined : (tunNameOf("self", tunFd) ?? "")),
    setup: setup ? { lans: lan, thisHost: thisHost || lan.length === 0 } : undefined,
    mark,
    allowDirect,
    maxConnections,
    warnings: [...config.warnings, ...(setup ? setupAdvice(config) : [])],
  };
}

export function runningProfile({ router, names, connections }: Gateway): Profile {
  return {
    ...profileOf(router.config, names.initial),
    process: {
      user: process.geteuid?.(),
      group: process.getegid?.(),
      descriptors: { used: readdirSync("/proc/self/fd").length, limit: descriptorLimit() },
      connections: { used: connections.size, limit: connections.limit },
    },
  };
}
