import type { UpstreamState } from "../dashboard/api.js";
import type { Destination } from "../net/address.js";
import type { Counters } from "./counters.js";

export type Json = string | number | boolean | null | readonly Json[] | { readonly [key: string]: Json };

/** Stands where an upstream's tag would, for flows that went direct. */
export const DIRECT_LABEL = "(direct)";

/** The last probe's delay in milliseconds, or why there is none. */
export type Delay = number | "unknown" | "failed";

/** An upstream's settings as they may be shown. Nothing here is secret. */
export interface UpstreamFacts {
  readonly tag: string;
  /** `SOCKSv5`, `HTTP`, ... */
  readonly protocol: string;
  /** `HOST:PORT` of its server; empty when it has none. */
  readonly address: string;
  /** The protocol's own settings, as `/status` shows them. */
  readonly details: Json;
  readonly testDns: Destination;
  readonly maxWaitMs: number;
  readonly scoreBase: number;
  readonly capabilities: ReadonlySet<string>;
  readonly carriesUdp?: boolean;
}

/** A live, read-only view of one upstream, for statistics and scripts. It is the same object across reloads. */
export interface UpstreamView {
  readonly spec: UpstreamFacts;
  readonly delay: Delay;
  /** An integer, lower is better; undefined when the upstream counts as down or is not yet probed. */
  readonly score: number | undefined;
  readonly counters: Counters;
  readonly health: Readonly<Record<4 | 6, { readonly ejections: number }>>;
}

/** How near the gateway is to its limits. */
export interface Load {
  readonly connections: number;
  readonly mostConnections: number;
  readonly udpFlows: number;
  readonly mostUdpFlows: number;
}

export interface DownloadView {
  /** When the server last sent or confirmed the list, by the wall clock. */
  readonly checkedAt: number | undefined;
  readonly failures: number;
}

/** A list that the rules name. */
export interface ListView {
  /** Unique, and without secrets. */
  readonly name: string;
  readonly entries: number;
  /** For a URL. */
  readonly download: DownloadView | undefined;
}

/** What the statistics routes read. */
export interface StatsSource {
  /** Best first. */
  upstreams(): readonly UpstreamView[];
  /** Flows that went direct, by a rule or by `--allow-direct`. */
  readonly direct: Counters;
  /** For one that `upstreams` gave. */
  stateOf(upstream: UpstreamView): UpstreamState["state"];
  load(): Load;
  lists?(): readonly ListView[];
}
